"""Whatever decides migrations: the interface, and the built-in policies by name."""

from .agents import Agent
from .base import Policy
from .exact import ExactSolution, solve_exact
from .registry import make_policy, policy_names

__all__ = ["Agent", "ExactSolution", "Policy", "make_policy", "policy_names", "solve_exact"]
