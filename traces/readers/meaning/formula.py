"""``value_column`` as arithmetic on columns, such as ``100 - %idle``. It is parsed, never run."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ..tables.table import plain

_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"

Step = int | float | str
"""A column's index, a constant, or an operator."""


@dataclass(frozen=True)
class Formula:
    text: str
    steps: tuple[Step, ...]  # each operator follows its two operands

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, int)))

    @property
    def keeps_the_unit(self) -> bool:
        return "*" not in self.steps and "/" not in self.steps

    def values(self, of_column: Callable[[int], Floats]) -> Floats:
        stack: list[Floats] = []
        for step in self.steps:
            if isinstance(step, str):
                right = stack.pop()
                with np.errstate(all="ignore"):  # the caller refuses what is infinite
                    stack.append(_OPERATIONS[step](stack.pop(), right))
            else:
                stack.append(of_column(step) if isinstance(step, int) else np.array(step))
        return stack.pop()


def parse_formula(text: str, titles: Mapping[str, int]) -> Formula | None:
    """None unless it is arithmetic on some of these columns, which go by their plain titles."""
    tokens = _tokens(plain(text), titles)
    steps = None if tokens is None else _in_postfix(tokens)
    if steps is None or not any(isinstance(step, int) for step in steps):
        return None
    return Formula(text, tuple(steps))


def _tokens(text: str, titles: Mapping[str, int]) -> list[Step] | None:
    """Titles may hold spaces, brackets and signs, so the longest one that fits is taken."""
    longest_first = sorted(titles, key=len, reverse=True)
    names = [re.escape(title) for title in longest_first if not re.fullmatch(_NUMBER, title)]
    pattern = re.compile(rf"\s*(?:({'|'.join(names) or '(?!)'})|({_NUMBER})|([-+*/()]))")
    tokens: list[Step] = []
    position = 0
    while position < len(text):
        found = pattern.match(text, position)
        if found is None:
            return None
        title, number, sign = found.groups()
        if title:
            tokens.append(titles[title])
        else:
            tokens.append(float(number) if number else sign)
        position = found.end()
    return tokens


def _in_postfix(tokens: list[Step]) -> list[Step] | None:
    """Dijkstra's shunting yard. None if operands and operators do not take turns."""
    steps: list[Step] = []
    waiting: list[str] = []  # operators and opening brackets
    wants_operand = True
    for token in ["(", *tokens, ")"]:
        starts_operand = not isinstance(token, str) or token == "("
        if starts_operand != wants_operand:
            return None
        if not isinstance(token, str):
            steps.append(token)
        elif token == "(":
            waiting.append(token)
        else:
            while waiting and _PRECEDENCE.get(waiting[-1], 0) >= _PRECEDENCE.get(token, 1):
                steps.append(waiting.pop())
            if not waiting:
                return None
            if token == ")":
                waiting.pop()
            else:
                waiting.append(token)
        wants_operand = isinstance(token, str) and token != ")"
    return None if waiting else steps
