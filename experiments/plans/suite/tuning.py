"""Choosing a policy's options for each task, on that task's tuning episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_names

from ...engine.job import Job
from ...inputs.policy_spec import PolicySpec
from .episodes import Entry, Episodes

_MOST_PASSES = 2

Values = Mapping[str, Sequence[Any]]  # to try, for each option


def check_values(policies: Sequence[PolicySpec], values: Values) -> None:
    """Some policy must have each option, and take each of its values."""
    if values and not policies:
        raise SettingError("Name the policy to tune, as in --policies mine.py:Mine.")
    for name in values:
        owners = [policy for policy in policies if policy.has_option(name)]
        if not owners:
            known = [option for policy in policies for option in policy.option_names() or ()]
            check_names("option to tune:", [name], dict.fromkeys(known))
        for policy in owners:
            for value in values[name]:
                policy.with_options({name: value}).trial()


def tune(job: Job, episodes: Episodes, entries: Sequence[Entry], values: Values) -> list[Entry]:
    """Each entry with the options that cost least on its task's tuning episodes.

    One option at a time takes its best value, starting from the policy's own. A second pass lets
    each adapt to the others. A policy that lacks an option is left as it is.
    """
    best = list(entries)
    for _ in range(min(len(values), _MOST_PASSES)):
        for name in values:
            _tune_option(job, episodes, best, name, values[name])
    return best


def _tune_option(
    job: Job, episodes: Episodes, best: list[Entry], name: str, values: Sequence[Any]
) -> None:
    """Change the entries of ``best`` for which another value is better."""
    trials: list[Entry] = []
    entry_of_trial = []
    for index, (task, policy) in enumerate(best):
        if not policy.has_option(name):
            continue
        for change in [{}, *({name: value} for value in values)]:
            trials.append((replace(task, split="tune"), policy.with_options(change)))
            entry_of_trial.append(index)

    table = episodes.play(job, trials, are_trials=True)
    for failed in table.dropna(subset="error").itertuples():
        given = failed.options or "its defaults"
        raise SettingError(f"{failed.policy} failed on {failed.task} with {given}:\n{failed.error}")

    cost_of_trial = table["cost"].groupby(level=0).mean()
    for index, winner in cost_of_trial.groupby(entry_of_trial).idxmin().items():
        task, _ = best[index]
        _, policy = trials[winner]
        best[index] = (task, policy)
