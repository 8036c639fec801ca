"""Whether some columns, metrics or files are peers, and so may be VMs.

They are if nothing shows that they measure different things. One word in a name does not show it,
since VMs are called disk-server, cpu_worker or max.
"""

import re
from collections import defaultdict
from collections.abc import Collection

from . import titles
from .likelihood import NO_DEMAND, likelihood
from .titles import CPU, NOT_USED, OTHER, PARTIAL, SURELY_NOT_USED, SURELY_USED, USAGE, words

_SUBJECTS = CPU | USAGE | OTHER | NOT_USED


def are_peers(given: Collection[str]) -> bool:
    if all(re.match(r"(?i)[cg]pu-", title) for title in given):  # kinds of machine
        return True
    if all(_metric_words(title) & (OTHER | SURELY_NOT_USED) for title in given):
        return False
    if any(map(names_a_metric, given)):
        kinds = {likelihood(title) for title in given}
        if len(kinds) > 1 or kinds & NO_DEMAND:
            return False
    return not _has_a_vm_twice(given)


def names_a_metric(title: str) -> bool:
    """Whether it plainly does: by several words, by ending in CPU, or by naming nothing else."""
    said = _metric_words(title)
    if titles.is_like_a_hostname(title) or not said & _SUBJECTS:
        return False
    if titles.is_measure(title):
        return len(said) > 1 or bool(said & (CPU | OTHER | SURELY_USED | SURELY_NOT_USED))
    return len(said) > 1 or titles.last_word(title) in CPU


def may_name_a_metric(title: str) -> bool:
    """Whether one word says that it is no demand, although it could be a VM's name."""
    return bool(_metric_words(title) & (OTHER | SURELY_NOT_USED))


def are_load_averages(given: Collection[str]) -> bool:
    """Whatever they are called, these come in threes: over 1, 5 and 15 minutes."""
    return [re.sub(r"\D", "", title).lstrip("0") for title in given] == ["1", "5", "15"]


def may_be_a_vm(title: str) -> bool:
    return not (names_a_metric(title) and likelihood(title) in NO_DEMAND)


def _metric_words(title: str) -> frozenset[str]:
    return words(title) & (CPU if titles.is_like_a_hostname(title) else titles.MEASURE)


def _has_a_vm_twice(given: Collection[str]) -> bool:
    """As in web and web_mem, in web_min and web_max, or in cpu.web and web.fans."""
    titles_of = defaultdict(list)
    for title in given:
        name, _ = titles.split_name(title)
        titles_of[name].append(title)
    if len(titles_of) == 1 and "" in titles_of:
        return len(given) > 1

    with_cpu = set()
    for name, own in titles_of.items():
        said = frozenset().union(*map(_metric_words, own))
        if name and len(own) > 1 and said & (CPU | OTHER | PARTIAL | NOT_USED):
            return True
        if said & CPU:
            with_cpu.add(name)
    for name in titles_of.keys() - with_cpu:
        starts = (name[: found.start()] for found in re.finditer(r"[_. /:]", name))
        if not with_cpu.isdisjoint(starts):
            return True
    return False
