"""Views for learners: the same engine, cost and cap, behind spaces that an agent can learn in."""

from .wrappers import MoveView, SteerView

__all__ = ["MoveView", "SteerView"]
