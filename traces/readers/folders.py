"""The format of a source, and which of its files hold the data."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..errors import TraceError
from ..notes import Notes
from ..options import Options
from ..questions import Question, choices
from . import reservations
from .formats import FORMATS, detect, format_called
from .meaning import peers, titles
from .meaning.lifetimes import has_lifetimes, is_vmtable
from .meaning.paths import files_to_skip, metric_of
from .meaning.time import has_time
from .reading import Reading
from .tables.files import File, Walker
from .tables.monitors import UnknownJSONError
from .tables.opening import open_table
from .tables.table import SAMPLE_ROWS, Kind, Table, kind_of

SURVEYED_FILES = 40
_SUMMARY = re.compile(r"(?i)info|summary|manifest|metadata")
_SIDE_FILE = re.compile("|".join(kind.side_files for kind in FORMATS.values()))


class Survey(NamedTuple):
    """What a folder's first files show. The very first may be a summary or a side table."""

    format: str
    is_timed: bool = False  # so a table without times is not a trace


def tables_of(path: Path, reading: Reading) -> Generator[Table, None, None]:
    """The tables of data in a file, a folder or an archive. Each knows its `format`."""
    options = reading.options
    notes = reading.notes
    with closing(Walker(options.files, notes).files(path)) as files:
        first = next(files, None)
        if first is None:
            return
        if first.alone:
            table = open_table(first, SAMPLE_ROWS, options, notes)
            _note_a_misleading_name(table, notes)
            yield table
            return
        survey = _survey(path, options)
        other_metrics = _files_of_other_metrics(path, survey, options)
        for file in chain([first], files):
            n_notes = len(notes)
            if survey.format == "azure" and _read_vmtable(file, reading):
                notes.add("Sizes and lifetimes", item=str(file.path))
            elif re.search(FORMATS[survey.format].side_files, str(file.path)):
                notes.add("Skipped side tables", item=str(file.path))
            elif file.path in other_metrics:
                is_serious = not titles.is_measure(file.path.stem)
                notes.add("Skipped files of other metrics", item=str(file.path), serious=is_serious)
            elif data := _data_in(file, survey, options, notes):
                data.format = survey.format
                yield data
            else:
                notes.keep_first(n_notes)
                is_serious = not _SUMMARY.search(file.path.name)
                notes.add(
                    "Skipped files that hold no trace", item=str(file.path), serious=is_serious
                )


def _read_vmtable(file: File, reading: Reading) -> bool:
    if "vmtable" not in file.path.name:
        return False
    table = open_table(file, SAMPLE_ROWS, reading.options, reading.notes)
    found = is_vmtable(table)
    if found:
        reservations.read([table], reading)
    return found


def _survey(path: Path, options: Options) -> Survey:
    if options.format and not format_called(options.format).is_own:
        return Survey(options.format)
    name = "table"
    is_timed = False
    with closing(Walker(options.files, Notes(), quiet=True).files(path)) as files:
        for table in islice(_readable(files, options), SURVEYED_FILES):
            found = options.format or detect(table, options)
            if not FORMATS[found].is_own:
                return Survey(found)
            name = found if name == "table" else name
            is_timed |= options.time_column is None and has_time(table)
    return Survey(options.format or name, is_timed)


def _files_of_other_metrics(path: Path, survey: Survey, options: Options) -> set[PurePosixPath]:
    """Tables are opened for this only if some file's name says what it measures."""
    if not FORMATS[survey.format].is_own:
        return set()
    with closing(Walker(options.files, Notes(), quiet=True).files(path)) as files:
        if not any(metric_of(file.path) for file in files):
            return set()
    says_cpu = {}
    value_title = ""
    with closing(Walker(options.files, Notes(), quiet=True).files(path)) as files:
        for file in files:
            table = _data_in(file, survey, options, Notes())
            if table:
                says_cpu[file.path] = _says_cpu(table)
                value_title = table.title(table.width - 1)
    return set(files_to_skip(says_cpu, value_title, options, str(path)))


def _says_cpu(table: Table) -> bool:
    """In its header, or in a column of metrics."""
    texts = [*(table.header or ()), *(cell for row in table.sample for cell in row)]
    return any(titles.words(text) & titles.CPU for text in texts if kind_of(text) is Kind.TEXT)


def _note_a_misleading_name(table: Table, notes: Notes) -> None:
    metric = metric_of(table.path)
    if peers.may_be_a_vm(metric) or _says_cpu(table) or has_lifetimes(table):
        return
    if not any(map(peers.names_a_metric, table.header or ())):
        notes.add(f"Took for CPU use a file whose name says {metric!r}", serious=True)


def _readable(files: Iterator[File], options: Options) -> Iterator[Table]:
    """Leaves out any format's side files, as a published folder may begin with thousands."""
    for file in files:
        if not _SIDE_FILE.search(str(file.path)):
            with suppress(TraceError):  # reading it will say what is wrong, if it is data
                yield open_table(file, SAMPLE_ROWS, options, Notes())


def _data_in(file: File, survey: Survey, options: Options, notes: Notes) -> Table | None:
    """The file's table, unless it is a summary, or in a format that the user did not choose."""
    name = survey.format
    kind = FORMATS[name]
    n_sample = SAMPLE_ROWS if kind.is_own else SAMPLE_ROWS // 8  # the format tells the rest
    try:
        table = open_table(file, n_sample, options, notes)
    except UnknownJSONError:
        return None
    found = name if kind.is_own and options.format else detect(table, options)
    if not (FORMATS[found].is_own or FORMATS[found] is kind):
        if options.format:
            return None
        raise Question(
            f"{table.label} is in the {found} format, but other files are in the {name} format.",
            choices("format", {each: f"read only the {each} files" for each in (name, found)}),
        )
    if kind.accepts(table) and not (survey.is_timed and table.width and not _may_have_time(table)):
        return table
    if has_time(table) and not _SUMMARY.search(file.path.name):
        raise TraceError(
            f"{table.label} is not in the {name} format, unlike other files. If it is a stray "
            'file, remove it, or choose the others with a pattern, as in files="*.csv".'
        )
    return None


def _may_have_time(table: Table) -> bool:
    return has_time(table) if table.sample else any(map(titles.is_time, table.header or ()))
