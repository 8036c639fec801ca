"""Whatever decides migrations: the interface, and the built-in policies by name."""

from .agents import Agent, FunctionAgent
from .base import Policy
from .exact import ExactSolution, solve_exact
from .expert import Expert
from .registry import make_policy, policy_names

__all__ = [
    "Agent",
    "ExactSolution",
    "Expert",
    "FunctionAgent",
    "Policy",
    "make_policy",
    "policy_names",
    "solve_exact",
]
