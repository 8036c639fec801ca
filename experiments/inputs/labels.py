"""Trying a list of policies before anything runs, and giving each its name in the tables."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from madvm_env import SettingError
from madvm_env.policies import policy_names

from .options import options_text
from .policy_spec import PolicySpec

Varied = Mapping[str, Sequence[Any]]


def parse_policies(given: Iterable[Any], varied: Varied | None = None) -> list[PolicySpec]:
    return named([PolicySpec.of(each) for each in given], varied or {})


def named(specs: Sequence[PolicySpec], varied: Varied) -> list[PolicySpec]:
    """``varied`` has the values that options will be given later."""
    texts = [each.label for each in specs if not each.maker]
    if len(set(texts)) < len(texts):
        raise SettingError("A policy is listed twice. List each once, or vary its options.")
    labels = [_own_name(spec, varied) or spec.label for spec in specs]
    for fallback in (_with_options, _as_given, _numbered):
        counts = Counter(labels)
        labels = [
            fallback(label, spec, number) if counts[label] > 1 else label
            for number, (label, spec) in enumerate(zip(labels, specs, strict=True), start=1)
        ]
    return [replace(spec, label=label) for spec, label in zip(specs, labels, strict=True)]


def _own_name(spec: PolicySpec, varied: Varied) -> str | None:
    """The name that its author set, unless it changes with the options or is one of ours."""
    names = set()
    ends = [0, -1] if varied else [0]
    for end in ends:
        options = {name: varied[name][end] for name in varied if spec.takes(name)}
        names.add(spec.with_options(options).trial())
    name = names.pop()
    return None if names or name in policy_names() else name


def _with_options(label: str, spec: PolicySpec, number: int) -> str:
    is_own_name = spec.options and label != spec.label
    return f"{label}:{options_text(spec.options)}" if is_own_name else label


def _as_given(label: str, spec: PolicySpec, number: int) -> str:
    return spec.label


def _numbered(label: str, spec: PolicySpec, number: int) -> str:
    return f"{label} ({number})"
