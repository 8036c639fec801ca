"""Options written as text: ``levels=10``, ``unit=percent``, ``levels=[0.2,0.7]``."""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any

from madvm_env import SettingError

_WORDS = {"true": True, "false": False, "none": None}


def parse_options(pairs: Iterable[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs:
        name, equals, value = (part.strip() for part in pair.partition("="))
        name = name.replace("-", "_")
        if not (equals and name.isidentifier()):
            raise SettingError(f"Write an option as name=value, not {pair!r}.")
        if name in options:
            raise SettingError(f"The option {name} is given twice. Give it once.")
        options[name] = parse_value(value)
    return options


def split_values(texts: Iterable[str]) -> dict[str, list[str]]:
    """From texts like ``threshold=0.7,0.8`` to each name's values, still as text."""
    texts = list(texts)
    names = parse_options(texts)
    return {name: _words(text.partition("=")[2]) for name, text in zip(names, texts, strict=True)}


def _words(text: str) -> list[str]:
    """Split at the commas, but keep a value such as ``[1,2]`` whole."""
    words: list[str] = []
    for part in map(str.strip, text.split(",")):
        if words and _is_open(words[-1]):
            words[-1] += f",{part}"
        else:
            words.append(part)
    return words


def _is_open(word: str) -> bool:
    depth = sum(map(word.count, "[({")) - sum(map(word.count, "])}"))
    return word.startswith(("[", "(", "{")) and depth > 0


def parse_values(texts: Iterable[str]) -> dict[str, list[Any]]:
    return {name: list(map(parse_value, words)) for name, words in split_values(texts).items()}


def options_text(options: Mapping[str, Any]) -> str:
    """As they follow a policy's name and a colon."""
    return ",".join(f"{name}={value}" for name, value in options.items())


def split_options(text: str) -> list[str]:
    """Split ``a=1,b=[2,3]`` at the commas that start a new option."""
    return re.split(r",\s*(?=[A-Za-z_][\w-]*\s*=)", text) if text else []


def parse_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text
