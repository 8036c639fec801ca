"""``milp``: an integer programme over forecast scenarios, solved by HiGHS."""

from .policy import Milp

__all__ = ["Milp"]
