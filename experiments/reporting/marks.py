"""A policy with warnings has a mark beside its name, in every table and figure."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..scoring.forecasts import FORESIGHT

MARK = "(!)"
FORESIGHT_MARK = "(foresight, unranked)"
LEGEND = f"{MARK} marks a policy with warnings."
_MOST_KINDS = 5  # to quote for one policy


@dataclass(frozen=True)
class Marks:
    warnings: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by policy

    def suffix(self, policy: str) -> str:
        suffix = f" {FORESIGHT_MARK}" if FORESIGHT in self.warnings.get(policy, ()) else ""
        if self._problems(policy):
            suffix += f" {MARK}"
        return suffix

    def with_foresight(self, policies: Iterable[str]) -> "Marks":
        marked = {policy: [*self._problems(policy), FORESIGHT] for policy in policies}
        return Marks({**self.warnings, **marked})

    def name(self, policy: str) -> str:
        return policy + self.suffix(policy)

    def any_of(self, policies: Iterable[str]) -> bool:
        return any(self._problems(policy) for policy in policies)

    def quoted(self, policy: str) -> list[str]:
        """Its warnings. Of those that differ only in their numbers, the first stands for all."""
        texts = self._problems(policy)
        first_of_kind: dict[str, str] = {}
        for text in texts:
            first_of_kind.setdefault(re.sub(r"\d[\d,.]*", "", text), text)
        quoted = list(first_of_kind.values())[:_MOST_KINDS]
        if len(quoted) < len(texts):
            quoted[-1] += f" (job.json has {len(texts) - len(quoted):,} more.)"
        return quoted

    def footnotes(self, policies: Iterable[str]) -> list[str]:
        notes = []
        for policy in dict.fromkeys(policies):
            notes += [f"{MARK} {policy}: {text}" for text in self.quoted(policy)]
        return notes

    def _problems(self, policy: str) -> list[str]:
        """Its warnings, but for that of foresight, which has its own mark."""
        return [text for text in self.warnings.get(policy, ()) if text != FORESIGHT]
