"""From a file of any kind to a table, or to a refusal that says what the file is."""

import re
from itertools import chain

from ...errors import BeyondOptionsError, TraceError
from ...notes import Notes
from ...options import Options
from .decode import line_blocks
from .files import File
from .frames import npy_table, parquet_table
from .monitors import json_table
from .table import Table
from .text import text_table
from .workbook import sheet_blocks

# Comments above it make JSON invalid, and its own reader says so best.
_JSON = re.compile(rb'(\s*(#|//|```)[^\n]*\n){0,20}\s*(\{\s*["}]|\[\s*[\[\]{])')
_UNPACK = "Unpack it first"
_REFUSED = {
    rb"version https://git-lfs": ("a Git LFS pointer, not the data", "Run `git lfs pull`"),
    rb"/annex/objects/": ("a git-annex pointer, not the data", "Run `git annex get`"),
    rb"(?i)\s*<(!doctype html|html)": ("a web page", "Download the raw file that it shows"),
    rb"%PDF-": ("a PDF document", "Save its table as CSV"),
    rb"RRD\0": ("an RRDtool database", "Export its table as CSV"),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
}
_FOR_PANDAS = {
    rb"\s*<\?xml": ("XML", "pd.read_xml(path)"),
    rb"\xd0\xcf\x11\xe0": ("an old or locked Excel file", "pd.read_excel(path)"),
    rb"\x89HDF": ("an HDF5 file", "pd.read_hdf(path)"),
    rb"MATLAB \d": ("a MATLAB file", "pd.DataFrame(scipy.io.loadmat(path)[NAME])"),
    rb"SQLite format 3": ("an SQLite database", "pd.read_sql(QUERY, sqlite3.connect(path))"),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "pd.read_feather(path)"),
    rb"\x80[\x02-\x05]": ("a Python pickle, which could run code", "pd.read_pickle(path)"),
    rb"Linux \d\S* \(": (
        "a report of sar or a tool like it. For sar, `sadf -d` exports one that loads",
        r'pd.read_csv(path, sep=r"\s+", skiprows=2).dropna().filter(like="%")',
    ),
}


def open_table(file: File, n_sample: int, options: Options, notes: Notes) -> Table:
    start = file.stream.peek(64)[:64].removeprefix(b"\xef\xbb\xbf")
    for magic, (what, remedy) in _REFUSED.items():
        if re.match(magic, start):
            raise TraceError(f"{file.label} is {what}. {remedy}.")
    for magic, (what, reader) in _FOR_PANDAS.items():
        if re.match(magic, start):
            raise BeyondOptionsError(f"{file.label} is {what}.", f"frame = {reader}")
    if file.starts_with(b"PAR1"):
        return parquet_table(file)
    if file.starts_with(b"\x93NUMPY"):
        return npy_table(file)
    if file.starts_with(b"PK\x03\x04"):
        return text_table(file, sheet_blocks(file, options.sheet, notes), n_sample, options, notes)
    blocks = line_blocks(file, options.encoding, notes)
    first = next(blocks, b"")
    if _JSON.match(first) or file.path.suffix.lower() == ".json":
        return json_table(file, first + b"".join(blocks), notes)
    return text_table(file, chain([first], blocks), n_sample, options, notes)
