"""MadVM, the paper's approximate MDP policy."""

from .policy import MadVM

__all__ = ["MadVM"]
