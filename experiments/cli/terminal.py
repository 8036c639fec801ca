"""What the sub-commands share: flags, the console and progress bars."""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import TypeVar

import tyro
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

Command = TypeVar("Command")

_FLAG_STYLE = (tyro.conf.OmitArgPrefixes, tyro.conf.DisallowNone)


def parse_flags(command: type[Command], name: str, argv: list[str]) -> Command:
    """Fill a dataclass from flags named after its fields, and after those of dataclasses in it."""
    return tyro.cli(command, prog=f"madvm {name}", args=argv, config=_FLAG_STYLE)


def say(text: object = "", *, stderr: bool = False) -> None:
    """Print a table, or text as it is: nothing in it is taken for markup."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:  # a file or a pipe has no width to squeeze tables into
        console.width = 200
    console.print(text, soft_wrap=isinstance(text, str))


def quoted(path: Path) -> str:
    """As one word of a command that the user may paste."""
    if sys.platform == "win32":
        return subprocess.list2cmdline([path])
    return shlex.quote(str(path))


def progress_bars() -> Progress:
    """Bars on standard error, which leaves standard output to the results."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        refresh_per_second=4,
    )
