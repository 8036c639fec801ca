"""Users' files and tables, read into traces.

`files` finds the data files, each becomes a `Table`, a `Format` turns tables into samples, and
`slots.Samples` bins those.
"""

from .source import read_data, read_path

__all__ = ["read_data", "read_path"]
