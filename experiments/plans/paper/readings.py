"""Judging claims under both readings of MadVM, and testing what makes a claim fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from madvm_env.episodes.scenario import Scenario

from .findings import Claim
from .runner import BASELINES, POLICIES, READINGS, Runner

_CLEARLY_CLOSER = 0.2  # in a claim's score

Cases = list[tuple[dict[str, Any], Scenario]]


@dataclass(frozen=True)
class Change:
    """A suspected cause, tested by running the experiment again without it."""

    description: str
    settings: dict[str, Any] = field(default_factory=dict)
    policies: dict[str, str] = field(default_factory=dict)  # what stands in for which


LEAN_COMPVM = Change(
    "our CompVM did not widen and round up its daily peaks",
    policies={"compvm": "compvm:widening_minutes=0,steps=1000"},
)
FREE_SLEEP = Change("sleeping hosts drew no power", {"sleep_watts": 0})
COSTLY_MOVES = Change("a move cost 25 W", {"migration_cost": 25})


def higher_price(runner: Runner) -> Change:
    return Change("λ were 100 times as high", {"shortage_weight": runner.weight(1e8)})


def judge(
    runner: Runner,
    cases: Callable[..., Cases],
    claims_of: Callable[[pd.DataFrame], list[Claim]],
    changes: Sequence[Change],
) -> tuple[pd.DataFrame, pd.DataFrame, list[Claim]]:
    """The table of the experiment, that of its changes, and the claims under both readings.

    ``cases`` takes further settings. ``claims_of`` gets a table with one reading, called madvm.
    """
    table = runner.evaluate(cases(), [*POLICIES, *runner.users])
    changed = {}
    for change in changes:
        policies = [change.policies.get(name, name) for name in (*READINGS, *BASELINES)]
        rows = runner.evaluate(cases(**change.settings), policies)
        changed[change.description] = rows.replace({v: k for k, v in change.policies.items()})

    def under(reading: str) -> list[Claim]:
        tried = {text: claims_of(_with_one(reading, rows)) for text, rows in changed.items()}
        return [
            explained(claim, {text: claims[index] for text, claims in tried.items()})
            for index, claim in enumerate(claims_of(_with_one(reading, table)))
        ]

    claims = [replace(a, second=b) for a, b in zip(*map(under, READINGS), strict=True)]
    return table, pd.concat(changed, names=["if"]).reset_index(0), claims


def explained(claim: Claim, tried: dict[str, Claim]) -> Claim:
    """The claim with the changes that bring it clearly closer to holding, the best first."""
    helpful = [text for text in tried if tried[text].score >= min(claim.score + _CLEARLY_CLOSER, 1)]
    helpful.sort(key=lambda text: -tried[text].score)
    found = [f"If {text}: {tried[text].measured}." for text in helpful]
    causes = [claim.cause, *found] if claim.cause else found
    return replace(
        claim, cause=" ".join(causes) or "None of the changes that we tried explains it."
    )


def better_reading(claims: Sequence[Claim]) -> str:
    """A sentence on which reading explains the paper better, if any claim depends on that."""
    scores = pd.DataFrame([(each.score, each.second.score) for each in claims if each.second])
    if scores.empty:
        return ""
    holding = (scores == 1).sum()
    closer = [(scores[one] > scores[1 - one] + 0.01).sum() for one in (0, 1)]
    first, second = zip(holding, closer, strict=True)
    verdict = "Neither"
    if first != second:
        verdict = "The first" if first > second else "The second"
    return (
        f"Of the {len(scores)} claims that depend on the reading, {holding[0]} hold under the "
        f"first and {holding[1]} under the second. The first comes closer on {closer[0]}, and the "
        f"second on {closer[1]}. {verdict} explains the paper better."
    )


def _with_one(reading: str, table: pd.DataFrame) -> pd.DataFrame:
    """A user's policy has no part in the claims."""
    kept = [each for each in POLICIES if each == reading or each not in READINGS]
    return table[table["policy"].isin(kept)].replace({reading: "madvm"})
