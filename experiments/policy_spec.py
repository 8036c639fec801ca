"""Policies written as text: a name, a class in a file or a saved agent, each with options."""

import hashlib
import inspect
import linecache
import re
import sys
import types
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_names
from madvm_env.policies import Policy, make_policy, policy_names
from madvm_env.scenario import Scenario

from .options import parse_options, split_options

_IN_FILE = re.compile(r"(?P<path>.+?\.py)(?::(?P<name>\w+)(?=:|$))?(?::(?P<options>.*))?")


@dataclass(frozen=True)
class PolicySpec:
    """How to make a policy. A user's file is read once, here, so the spec can travel."""

    label: str
    name: str  # a built-in policy's, or a class's in the file
    options: dict[str, Any]
    path: Path | None = None  # of the user's file
    source: bytes | None = None

    @classmethod
    def parse(cls, text: str) -> "PolicySpec":
        """Read ``name``, ``name:a=1,b=2``, ``file.py:Class`` or ``file.py:Class:a=1,b=2``."""
        name, _, options = text.partition(":")
        if name not in policy_names() and (match := _IN_FILE.fullmatch(text)):
            return cls._in_file(text, Path(match["path"]), match["name"], match["options"] or "")
        spec = cls(text, name, parse_options(split_options(options)))
        if spec.name != "exact":  # whose options the trace may complete
            make_policy(spec.name, **spec.options)  # refuse bad options before anything runs
        return spec

    @classmethod
    def _in_file(cls, text: str, path: Path, name: str | None, options: str) -> "PolicySpec":
        path = path.expanduser()
        if not path.is_file():
            raise SettingError(f"There is no policy file {str(path)!r}. Check the path.")
        if name is None:
            raise SettingError(f"Name the policy's class too, as in {path}:MyPolicy.")
        parsed = parse_options(split_options(options))
        return cls(text, name, parsed, path.resolve(), path.read_bytes())

    def build(self, scenario: Scenario) -> Policy:
        """A new policy for an environment with this scenario."""
        if self.source is None:
            policy = make_policy(self.name, **self._known_chains(scenario) | self.options)
        else:
            policy = self._build_from_source()
        policy.name = self.label
        return policy

    def _known_chains(self, scenario: Scenario) -> dict[str, Any]:
        """``exact`` is given the trace's own chains, unless its options say how to learn them."""
        chains = scenario.known_chains()
        if self.name != "exact" or self.options or chains is None:
            return {}
        return chains._asdict()

    def _build_from_source(self) -> Policy:
        module = self._run_source()
        classes = {
            name: value
            for name, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        }
        if not hasattr(module, self.name):
            check_names(f"class in {self.path}:", [self.name], classes)
        factory = getattr(module, self.name)
        try:
            inspect.signature(factory).bind(**self.options)
        except TypeError as error:
            raise SettingError(f"The options do not suit {self.name}: {error}.") from None
        policy = factory(**self.options)
        if not isinstance(policy, Policy):
            raise SettingError(f"Derive {self.name} from madvm_env.policies.Policy.")
        return policy

    def _run_source(self) -> types.ModuleType:
        """Run the file under a name of its own, so that its file name can clash with nothing."""
        assert self.path is not None
        assert self.source is not None
        name = f"madvm_user_policy_{hashlib.sha256(self.source).hexdigest()[:12]}"
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = filename = str(self.path)
        # Tracebacks can then quote the file on a machine that does not have it.
        lines = self.source.decode("utf-8-sig", errors="replace").splitlines(keepends=True)
        linecache.cache[filename] = (len(self.source), None, lines, filename)
        if str(self.path.parent) not in sys.path:  # for its neighbours, which shadow nothing
            sys.path.append(str(self.path.parent))
        exec(compile(self.source, filename, "exec"), vars(module))
        return module
