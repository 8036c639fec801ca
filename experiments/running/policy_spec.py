"""Policies written as text: a name, a class in a file or a saved agent, each with options."""

import inspect
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from madvm_env import SettingError
from madvm_env.episodes.scenario import Scenario
from madvm_env.policies import Policy, make_policy, policy_names
from madvm_env.policies.agents.archive import agent_file, read_archive
from madvm_env.user_code import Imports, UserFile

from .options import parse_options, split_options
from .saved_agents import SAVED_AGENT, as_agent_path, build_agent, check_agent

_IN_FILE = re.compile(r"(?P<path>.+?\.py)(?::(?P<name>\w+)(?=:|$))?(?::(?P<options>.*))?")


@dataclass(frozen=True)
class PolicySpec:
    """How to make a policy. A user's file is read once, here, so the spec can travel."""

    label: str
    name: str  # a built-in policy's, or a class's in the file
    options: dict[str, Any]
    file: UserFile | None = None  # the user's own, or a saved agent's

    @classmethod
    def parse(cls, text: str) -> "PolicySpec":
        """Read ``name``, ``name:a=1,b=2``, ``file.py:Class``, ``file.py:Class:a=1`` or a path."""
        name, _, options = text.partition(":")
        if name not in policy_names() and (match := _IN_FILE.fullmatch(text)):
            return cls._in_file(text, Path(match["path"]), match["name"], match["options"] or "")
        if name not in policy_names() and (found := as_agent_path(text)):
            return cls._saved_agent(text, *found)
        spec = cls(text, name, parse_options(split_options(options)))
        make_policy(spec.name, **spec.options)  # refuse bad options before anything runs
        return spec

    @classmethod
    def _in_file(cls, text: str, path: Path, name: str | None, options: str) -> "PolicySpec":
        file = UserFile.read(path, "policy")
        if name is None:
            raise SettingError(f"Name the policy's class too, as in {path}:MyPolicy.")
        return cls(text, name, parse_options(split_options(options)), file)

    @classmethod
    def _saved_agent(cls, text: str, path: Path, options: str) -> "PolicySpec":
        content, parsed = read_archive(path), parse_options(split_options(options))
        check_agent(content, text, parsed)
        return cls(text, SAVED_AGENT, parsed, UserFile(agent_file(path).resolve(), content, {}))

    def with_options(self, options: dict[str, Any]) -> "PolicySpec":
        """Under the same label. The order of the options makes no difference."""
        return replace(self, options=dict(sorted((self.options | options).items())))

    def build(self, scenario: Scenario) -> Policy:
        """A new policy for an environment with this scenario."""
        if self.file is None:
            policy = make_policy(self.name, **self._known_chains(scenario) | self.options)
        elif self.name == SAVED_AGENT:
            policy = build_agent(self.file.source, self.label, self.options)
        else:
            policy = self._build_from(self.file)
        object.__setattr__(policy, "name", self.label)  # it may be a frozen dataclass
        return policy

    def _known_chains(self, scenario: Scenario) -> dict[str, Any]:
        """``exact`` is given the trace's own chains, unless its options say how to learn them."""
        chains = scenario.known_chains()
        if self.name != "exact" or self.options or chains is None:
            return {}
        return chains._asdict()

    def _build_from(self, file: UserFile) -> Policy:
        Imports(file).offer()
        factory = file.load(self.name, "class")
        try:
            inspect.signature(factory).bind(**self.options)
        except TypeError as error:
            raise SettingError(f"The options do not suit {self.name}: {error}.") from None
        policy = factory(**self.options)
        if not isinstance(policy, Policy):
            raise SettingError(f"Derive {self.name} from madvm_env.policies.Policy.")
        return policy


def parse_policies(texts: Sequence[str]) -> list[PolicySpec]:
    if len(set(texts)) < len(texts):
        raise SettingError("A policy is listed twice. List each once, or vary its options.")
    return [PolicySpec.parse(text) for text in texts]
