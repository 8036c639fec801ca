"""Views for learners: the same engine, cost and cap, behind spaces that an agent can learn in."""

from .wrappers import ContinuousSteerView, MoveView, PickView, SteerView

__all__ = ["ContinuousSteerView", "MoveView", "PickView", "SteerView"]
