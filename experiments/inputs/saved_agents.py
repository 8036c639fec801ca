"""A saved agent, named where a policy is expected."""

import re
from pathlib import Path
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_names
from madvm_env.policies import Policy
from madvm_env.policies.agents.agent import unpack_agent
from madvm_env.policies.agents.algorithms import require_rl_extra
from madvm_env.policies.agents.archive import read_card
from madvm_env.policies.agents.through_view import Blind

SAVED_AGENT = "(saved agent)"
"""The ``name`` in its ``PolicySpec``, which no class can have."""

_WITH_OPTIONS = re.compile(r"(?P<path>.+?)(?::(?P<options>[\w-]+=[^/\\]*))?", re.DOTALL)


def as_agent_path(text: str) -> tuple[Path, str] | None:
    """The path and the options in ``path`` or ``path:a=1``, if that looks like a path at all."""
    match = _WITH_OPTIONS.fullmatch(text)
    if not match:
        return None
    path = Path(match["path"]).expanduser()
    is_path = path.exists() or path.suffix == ".zip" or re.search(r"[/\\]", match["path"])
    return (path, match["options"] or "") if is_path else None


def check_agent(content: bytes, label: str, options: dict[str, Any]) -> None:
    """Refuse what cannot work before anything runs, and without running the agent's code."""
    card = read_card(content, label)
    check_names("option of a saved agent:", options, ["action"] if card.view else [])
    if card.view is None:
        return
    if options:
        Blind(card.view, **options)
    else:
        require_rl_extra()


def build_agent(content: bytes, label: str, options: dict[str, Any]) -> Policy:
    """The saved agent. With the option ``action``, random or constant actions in its view."""
    card = read_card(content, label)
    if options and card.view:
        return Blind(card.view, **options)
    try:
        return unpack_agent(content, label)
    except (ValueError, AssertionError, KeyError, RuntimeError) as error:
        raise SettingError(f"{label} cannot be loaded: {error}") from error
