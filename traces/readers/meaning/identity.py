"""Which series of samples are one VM. Two are joined only on evidence.

- Files with the same VM name in a column, or in the headings of wide tables, are one VM. If their
  times overlap, that gets a warning.
- So are paths that differ only in a date or a period: 2013-7/1.csv and 2013-8/1.csv.
- So are files of one name with the same samples, or with times that continue from one to the other,
  unless the name is only a number.
- Files of one name at the same time are two VMs: web/cpu.csv and db/cpu.csv.
- With the same name and no other evidence, the user is asked.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from ...binning.slots import Samples
from ...durations import HOUR, date_text
from ...errors import listing
from ...notes import Notes
from ...questions import Question, choices
from ..tables.table import plain
from . import titles

_PERIOD = re.compile(
    r"(?i)(?<![^\W_])(?:(?:19|20)\d\d(?:[-_.]\d\d?(?:[-_.]\d\d?)?|[01]\d[0-3]\d|[-_]?[qw]\d\d?)"
    r"(?:[t_ -]?\d\d[-_:]?\d\d(?:[-_:]?\d\d)?z?)?"
    r"|(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|(?:sept?|nov|dec)(?:ember)?|oct(?:ober)?)(?:[-_ ]?(?:20)?\d\d)?"
    r"|(?:day|week|month|year|date|part|chunk)[-_= ]?\d[-\d]*|backups?|\(\d+\))(?![^\W_])"
)
_DATE_FOLDERS = re.compile(r"(?<![^/])(?:19|20)\d\d(?:/\d\d?){0,3}/")
_NO_NAME = re.compile(
    r"(?i)data|metrics?|export|output|results?|stats|trace|log|series|samples|perf|report|"
)
_COUNTER = re.compile(r"(?i)(?:vm)?[-_ ]?\d+")
_AT_ONCE = "Took a name that is in several files at the same time for one VM (join_files)"


class Series(NamedTuple):
    """Samples that are surely of one VM."""

    name: str  # as the data give it; empty if only the file's path can tell
    file: PurePosixPath  # without suffix
    is_sure: bool = True  # false for the title of a file's only column, which may be a metric's
    scope: str = ""
    place: str = ""


@lru_cache(maxsize=2**14)
def undated(path: PurePosixPath) -> PurePosixPath:
    """Without the words that tell a period or a copy, such as 2013-8, week2 or backup."""
    parts = _PERIOD.sub("", _DATE_FOLDERS.sub("", f"/{path}")).split("/")
    return PurePosixPath(*(part.strip(" _-.") for part in parts))


class Identities:
    """Groups series into VMs. `join` is the option join_files."""

    def __init__(
        self, series: Sequence[Series], samples: Samples, join: bool | None, notes: Notes
    ) -> None:
        self._series = series
        self._samples = samples
        self._join = join
        self._notes = notes

    def vms(self, numbers: Iterable[int], is_published: bool) -> dict[str, list[int]]:
        """Each VM's name, and the numbers of its series. Published sets reuse file names."""
        groups = []
        for label, group in _grouped(numbers, lambda n: _label(self._series[n])).items():
            groups += self._split(label, group, is_published) if len(group) > 1 else [group]
        groups.sort()
        names = self._names(groups)
        by_look = _grouped(range(len(names)), lambda number: plain(names[number]).rstrip("."))
        for alike in by_look.values():
            if len(alike) > 1:
                item = " and ".join(repr(names[number]) for number in alike)
                self._notes.add(
                    "Took names that look alike for different VMs", item=item, serious=True
                )
        return dict(zip(names, groups, strict=True))

    def _split(self, label: str, group: list[int], is_published: bool) -> list[list[int]]:
        series = self._series
        if self._join is False:
            return list(_grouped(group, lambda n: (series[n].scope, series[n].file)).values())
        if series[group[0]].is_sure:
            scopes = _grouped(group, lambda n: series[n].scope).values()
            return [part for scope in scopes for part in self._by_place(label, scope)]
        if self._join:
            return [group]
        parts = []
        for twins in _grouped(group, lambda n: undated(series[n].file)).values():
            parts += self._over_time(label, twins)
        return [group] if len(parts) > 1 and self._are_one(label, parts, is_published) else parts

    def _over_time(self, label: str, twins: list[int]) -> list[list[int]]:
        """Group series whose paths differ only in dates. Exports of one VM may overlap a little."""
        files = list(_grouped(twins, lambda n: self._series[n].file).values())
        if len(files) > 1 and self._overlap(files) and not self._are_copies(files):
            if not label or len({self._series[number].file.name for number in twins}) > 1:
                return files
            self._notes.add(_AT_ONCE, item=label, serious=True)
        return [twins]

    def _by_place(self, label: str, group: list[int]) -> list[list[int]]:
        """A name that is on two hosts at once is two VMs. One that only moves is not."""
        places = list(_grouped(group, lambda n: self._series[n].place).values())
        if len(places) > 1:
            whole = self._samples.extent(group)
            step = self._samples.cadence
            excess = whole.size - 1 - (whole.last - whole.first) / (step or 1)
            least = min(self._samples.extent(place).size for place in places)
            if excess > max(least / 2, whole.size / 10):
                return places
        files = list(_grouped(group, lambda n: self._series[n].file).values())
        if self._join is None and len(files) > 1 and self._overlap(files):
            self._notes.add(_AT_ONCE, item=label, serious=True)
        return [group]

    def _are_one(self, label: str, parts: list[list[int]], is_published: bool) -> bool:
        """Whether files that share a name, or the title of their only column, are one VM."""
        if not label:
            return False
        if self._are_copies(parts):
            return True
        if is_published or self._overlap(parts):
            return False
        spans = sorted(map(self._samples.extent, parts))
        pause = max(HOUR, 2 * self._samples.cadence)
        if not _COUNTER.fullmatch(label) and all(
            b.first - a.last <= pause for a, b in pairwise(spans)
        ):
            text = "Took files of one name whose times run on for one VM (join_files)"
            self._notes.add(text, item=label)
            return True
        files = (
            f"{self._series[part[0]].file} from {date_text(self._samples.extent(part).first)}"
            for part in parts
        )
        raise Question(
            f"Several files have the name {label!r}, for separate times: {listing(files)}.",
            choices(
                "join_files", {True: "files of one name are one VM", False: "each file is a VM"}
            ),
        )

    def _overlap(self, parts: list[list[int]]) -> bool:
        spans = sorted(span for span in map(self._samples.extent, parts) if span.size)
        for earlier, later in pairwise(spans):
            shared = min(earlier.last, later.last) - later.first
            shorter = min(earlier.last - earlier.first, later.last - later.first)
            if 2 * shared > shorter or earlier.first == later.first:
                return True
        return False

    def _are_copies(self, parts: list[list[int]]) -> bool:
        spans = {self._samples.extent([number]) for part in parts for number in part}
        return len(spans) == 1 and spans.pop().total > 0

    def _names(self, groups: list[list[int]]) -> list[str]:
        """The shortest of several forms that tells all VMs apart."""
        firsts = [self._series[group[0]] for group in groups]
        paths = [undated(each.file) if undated(each.file).name else each.file for each in firsts]
        if len(set(paths)) < len(paths):
            paths = [each.file for each in firsts]
        one_folder = len({each.file.parent for each in firsts}) == 1
        forms = []
        for group, each, tail in zip(groups, firsts, _distinguishing(paths), strict=True):
            stem = (undated(each.file).name if len(group) > 1 else "") or each.file.name
            own = each.name or (stem if one_folder or _label(each) else tail)
            placed = _joined(each.scope, each.place, own)
            filed = _joined(tail, each.name * each.is_sure)
            whole = f"{each.file}/{placed}"
            forms.append(
                (own, _joined(each.scope, own), placed, filed, whole, f"{whole}/{group[0]}")
            )
        shortest_first = [list(names) for names in zip(*forms, strict=True)]
        return next(names for names in shortest_first if len(set(names)) == len(groups))


def _label(series: Series) -> str:
    if series.name:
        return series.name
    name = undated(PurePosixPath(series.file.name)).name
    return "" if _NO_NAME.fullmatch(name) or titles.is_measure(name) else name


def _distinguishing(paths: list[PurePosixPath]) -> list[str]:
    """The paths without the parts that all share at their start and their end."""
    parts = [list(path.parts) for path in paths]
    for end in (0, -1):
        while all(len(each) > 1 and each[end] == parts[0][end] for each in parts):
            is_name = end == -1 and _label(Series("", PurePosixPath(parts[0][end])))
            if is_name:
                break
            parts = [each[1:] if end == 0 else each[:-1] for each in parts]
    return ["/".join(each) for each in parts]


def _joined(*parts: str) -> str:
    return "/".join(filter(None, parts))


def _grouped(numbers: Iterable[int], key: Callable[[int], Hashable]) -> dict[Any, list[int]]:
    groups = defaultdict(list)
    for number in numbers:
        groups[key(number)].append(number)
    return groups
