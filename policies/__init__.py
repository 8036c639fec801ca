"""Whatever decides migrations: the interface, and the built-in policies by name."""

from madvm_env.errors import check_count, check_number

from .base import Policy
from .fleet import Fleet, FleetPolicy
from .functions import TOLERANCE, check_function, first_lowest

# isort: split
# These load the baselines, which import the names above from here, as a user's copy would.
from .agents import Agent, FunctionAgent
from .exact import ExactSolution, solve_exact
from .expert import Expert
from .registry import make_policy, policy_names

__all__ = [
    "TOLERANCE",
    "Agent",
    "ExactSolution",
    "Expert",
    "Fleet",
    "FleetPolicy",
    "FunctionAgent",
    "Policy",
    "check_count",
    "check_function",
    "check_number",
    "first_lowest",
    "make_policy",
    "policy_names",
    "solve_exact",
]
