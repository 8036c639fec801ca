"""Bitbrains fastStorage: its weeks, from the published files or from our compact copy of them.

``bitbrains`` is the column ``CPU usage [%]`` of files 1 to 1000, read as a percentage of one core,
for seven consecutive days. Weeks are counted from the first sample. In week 1, 41 VMs have no
sample, and stay at zero. ``bitbrains-cloud`` has all 1,250 files, multiplied by ``CPU cores``. Both
keep the used memory. A VM lives from its first sample to its last, and its size is the largest that
it has in the week.
"""

import hashlib
import re
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from madvm_env.common.warning_routes import warn

from ..binning.slots import Samples
from ..durations import SECOND
from ..errors import TraceError, TraceWarning, decoding
from ..notes import Notes
from ..options import Options
from ..readers.tables.files import Walker
from ..trace import Trace
from .catalog import BITBRAINS_CLOUD

FIRST_SECOND = 1_376_314_846
WEEK_SECONDS = 7 * 86_400
N_VMS = 1000
ALL_VMS = 1250
COPY_FORMAT = b"1"
WEEK_SHA256 = {
    1: "0e403181af0289a00d11a556daa04c87385c9a63c3d95d37e0b23dee49979c05",
    2: "271339742ec756463a2e457cbf829c3eedbf25dae467e2238ffe5c86ea478dac",
}
"""Of `digest`. The data set has no published one, and these are the weeks that we could check."""

_COLUMNS = {0: "time", 1: "cores", 4: "cpu_pct", 5: "memory_kb", 6: "used_memory_kb"}
_VM_FILE = re.compile(r"(?:(?:.*/)?fastStorage/2013-8/|[^/]+/)?(\d+)\.csv")


def build(name: str, path: Path, week: int, slot_seconds: float) -> Trace:
    rows = _week_of(read_copy(path) if path.suffix == ".parquet" else read_published(path), week)
    if not len(rows):
        raise TraceError(
            f"{path} has no samples of week {week}. Run `madvm traces fetch bitbrains`."
        )
    if week in WEEK_SHA256 and digest(rows) != WEEK_SHA256[week]:
        text = f"{path} differs from the Bitbrains data that the published numbers are based on."
        warn(text, TraceWarning, stacklevel=5)
    in_real_cores = name.startswith(BITBRAINS_CLOUD)
    n_vms = ALL_VMS if in_real_cores else N_VMS
    notes = Notes()
    names = [str(vm + 1) for vm in range(n_vms)]
    notes.add("Unit: percent of " + ("each VM's own cores" if in_real_cores else "one core"))
    time, cores, percent, memory, used = (rows[each].to_numpy() for each in _COLUMNS.values())
    vm = rows["vm"].to_numpy() - 1
    cores = cores if in_real_cores else np.ones(len(rows))
    options = Options(slot_seconds)
    with closing(Samples(options, notes)) as samples, closing(Samples(options, Notes())) as more:
        samples.add(time * SECOND, vm, percent * cores, str)
        more.add(time * SECOND, vm, used / 1024, str)
        samples.timeline.first = _start_of(week) * SECOND
        demand = samples.to_slots(range(n_vms), names) / 100
        used_mb = more.in_slots_of(samples, range(n_vms))
    sizes = np.zeros((2, max(n_vms, vm.max() + 1)))
    np.fmax.at(sizes[0], vm, cores)
    np.fmax.at(sizes[1], vm, memory / 1024)
    # Its gaps are part of the definition, so they give no warning.
    return Trace(
        demand,
        slot_seconds,
        name=name,
        vm_names=names,
        vm_cores=np.maximum(sizes[0, :n_vms], 1),
        notes=notes.lines(),
        vm_memory_mb=sizes[1, :n_vms],
        used_memory_mb=used_mb,
        lifetimes=samples.lifetimes,
    )


def compact(path: Path) -> None:
    """Replace an archive of the month by its samples as Parquet, if they are the published ones."""
    rows = read_published(path)
    _check(rows, path)
    rows = rows.replace_schema_metadata({"format": COPY_FORMAT})
    pq.write_table(rows, path, compression="zstd", write_page_checksum=True)


def check_copy(path: Path) -> None:
    _check(read_copy(path), path)


def read_published(path: Path) -> Any:
    """A row for each sample, by VM. Other files than fastStorage's are passed over."""
    names = [_COLUMNS.get(index, f"unused {index}") for index in range(11)]
    types = dict.fromkeys(_COLUMNS.values(), pa.float64()) | {"time": pa.int64()}
    reading = pyarrow.csv.ReadOptions(column_names=names, skip_rows=1, use_threads=False)
    parsing = pyarrow.csv.ParseOptions(delimiter=";")
    converting = pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types))
    tables = {}
    with closing(Walker("*.csv", Notes()).files(path)) as files:
        for file in files:
            found = _VM_FILE.fullmatch(str(file.path))
            if found:
                with decoding(file.label):
                    content = pa.BufferReader(
                        b"".join(iter(partial(file.stream.read, 2**21), b"")) + b"\n"
                    )
                    table = pyarrow.csv.read_csv(content, reading, parsing, converting)
                vm = int(found[1])
                tables[vm] = table.append_column("vm", pa.array(np.full(len(table), vm, np.int32)))
    if not tables:
        raise TraceError(f"{path} has no files like fastStorage/2013-8/1.csv. Replace it.")
    return pa.concat_tables(tables[vm] for vm in sorted(tables))


def read_copy(path: Path) -> Any:
    with decoding(path), path.open("rb") as file:
        rows = pq.read_table(file, page_checksum_verification=True)
        version = rows.schema.metadata[b"format"]
        if version != COPY_FORMAT:
            raise TraceError(f"{path} has format {version.decode()}. Upgrade madvm-env.")
    return rows


def digest(rows: Any) -> str:
    """A digest of the numbers, so that line ends and repacking make no difference."""
    columns = (rows[name].to_numpy().astype("<f8") for name in ("vm", *_COLUMNS.values()))
    return hashlib.sha256(b"".join(column.tobytes() for column in columns)).hexdigest()


def _check(rows: Any, path: Path) -> None:
    for week, expected in WEEK_SHA256.items():
        if digest(_week_of(rows, week)) != expected:
            raise TraceError(f"{path} does not hold Bitbrains' week {week}: its digest differs.")


def _start_of(week: int) -> int:
    return FIRST_SECOND + (week - 1) * WEEK_SECONDS


def _week_of(rows: Any, week: int) -> Any:
    time = pc.field("time")
    return rows.filter((time >= _start_of(week)) & (time < _start_of(week + 1)))
