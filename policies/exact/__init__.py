"""The paper's Algorithm 1: the optimal policy of a small data centre, by value iteration."""

from .policy import Exact
from .solution import ExactSolution
from .solver import solve_exact

__all__ = ["Exact", "ExactSolution", "solve_exact"]
