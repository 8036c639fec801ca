"""Views for learners: the same engine, cost and cap, behind spaces that an agent can learn in."""

from .wrappers import MoveView, PickView, SteerView

__all__ = ["MoveView", "PickView", "SteerView"]
