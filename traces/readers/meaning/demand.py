"""Which of several titles are CPU demand. They head columns, or fill a column of metrics."""

from collections.abc import Collection, Sequence

from . import peers, titles
from .likelihood import Likelihood, likelihood
from .titles import CLOCK_RATE, CPU, OTHER, USAGE, words


def candidates(given: Collection[str], sizes: Collection[str] = ()) -> list[str]:
    """The titles worth asking about, the likeliest first. `sizes` hold what looks like sizes."""
    ranks = _ranks(given, sizes)
    ranked = sorted(given, key=lambda title: -ranks[title])
    return [title for title in ranked if ranks[title] >= Likelihood.UNKNOWN]


def one_of(given: Collection[str], sizes: Collection[str] = ()) -> str | None:
    """Which of one VM's metrics is its demand, if that is clear."""
    if len(given) == 1:
        return next((each for each in given if likelihood(each) >= Likelihood.UNKNOWN), None)
    ranks = _ranks(given, sizes)
    top = max(ranks.values())
    best = [title for title in given if ranks[title] == top]
    best = [title for title in best if not words(title) & CLOCK_RATE] or best
    best = [title for title in best if "(_total)" in title.lower()] or best
    parts_of_cpu = [t for t in given if ranks[t] == Likelihood.PART and words(t) & CPU]
    is_clear = {
        Likelihood.CPU_USE: not _may_count_cpus(best[0], ranks),
        Likelihood.USE: not parts_of_cpu,
        Likelihood.PART: sum(rank > Likelihood.ANOTHER_RESOURCE for rank in ranks.values()) == 1,
    }
    return best[0] if len(best) == 1 and is_clear.get(top) else None


def series_of(given: Sequence[str], sizes: Collection[str] = ()) -> dict[str, str] | None:
    """Of titles that may name VMs, those that are demand, each with its VM's name. None if unclear.

    Where a title names no VM, as in "cpu", that name is empty.
    """
    parts = [title for title in given if not titles.is_summary(title)] or given
    if sum(not titles.is_measure(title) for title in given) > 1:
        parts = [title for title in parts if not titles.is_total(title)]
    if peers.are_peers(parts) and not (len(parts) < len(given) and titles.is_measure(parts[0])):
        return {title: titles.without_unit(title) for title in parts}
    of_vms = [title for title in parts if likelihood(title) is Likelihood.CPU_USE]
    if len(of_vms) > 1:  # so a total of the CPU is theirs
        given = [title for title in given if not titles.is_total(title)]
    split = {title: titles.split_name(title) for title in given}
    pattern = one_of(dict.fromkeys(pattern for _, pattern in split.values()), sizes)
    if pattern is None or pattern.lower() in ("*", "cpu-*"):  # cpu-worker may be a machine
        return None
    if "*" not in pattern:
        others_may_be_vms = not words(pattern) & CPU and any(name for name, _ in split.values())
        return None if others_may_be_vms else {pattern: ""}
    matches = {title: titles.match(pattern, title) for title in given}
    chosen = {title: name for title, name in matches.items() if name}
    if not words(pattern) & CPU:  # *_util would take ash_gpu_util too
        chosen = {title: name for title, name in chosen.items() if not words(name) & OTHER}
    names = tuple(chosen.values())
    for title, (name, own) in split.items():
        is_left_over = title not in chosen and own == "*"
        if is_left_over and (words(name) & CPU or not name.startswith(names)):
            return None  # it may be a VM too
    return chosen


def patterns(given: Sequence[str], sizes: Collection[str] = ()) -> dict[str, list[str]]:
    """The readings of titles that `series_of` found unclear, each with the titles that it takes.

    A reading is a pattern or a list. None takes a title that plainly names another metric.
    """
    own: dict[str, None] = {}
    for title in given:
        _, pattern = titles.split_name(title)
        own[title if pattern == "*" else pattern] = None
    readings = {}
    for pattern in candidates(own, sizes):
        taken = [title for title in given if titles.match(pattern, title) is not None]
        if all(map(peers.may_be_a_vm, taken)):
            readings[pattern] = taken
    named = [title for title in given if peers.may_be_a_vm(title) and not titles.is_measure(title)]
    if len(named) < len(given):  # among plain metrics, one word is enough
        named = [title for title in named if not peers.may_name_a_metric(title)]
    if named and not all(map(peers.may_name_a_metric, named)) and named not in readings.values():
        readings["*" if len(named) == len(given) else ",".join(named)] = named
    return readings


def is_idle(title: str) -> bool:
    return "idle" in words(title) and not words(title) & OTHER


def cpu_idle_share(given: Collection[str]) -> str | None:
    """The title of the CPU's idle percentage, if the others give only parts of its use."""
    idle = [title for title in given if is_idle(title) and titles.value_unit(title) == "percent"]
    has_parts = any(words(title) & {"user", "usr", "system", "sys"} for title in given)
    has_whole = any(
        likelihood(title) >= Likelihood.USE and words(title) != {"cpu"}  # which is a core's number
        for title in given
    )
    if len(idle) == 1 and titles.is_measure(idle[0]) and not has_whole:
        return idle[0] if has_parts or words(idle[0]) & CPU else None
    return None


def _ranks(given: Collection[str], sizes: Collection[str]) -> dict[str, Likelihood]:
    ceiling = dict.fromkeys(sizes, Likelihood.NOT_USE)
    return {
        title: min(likelihood(title), ceiling.get(title, Likelihood.CPU_USE)) for title in given
    }


def _may_count_cpus(title: str, ranks: dict[str, Likelihood]) -> bool:
    """Next to a title that says "usage", or sar's %idle, "CPU" may be a size or a core's number."""
    if words(title) & USAGE or titles.value_unit(title) in ("percent", "fraction"):
        return False
    uses = [other for other, rank in ranks.items() if rank == Likelihood.USE]
    return "%idle" in ranks or any(words(other) & titles.SURELY_USED for other in uses)
