"""A progress bar over bytes, shown only on a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn


@contextmanager
def byte_progress(label: str, *, show: bool = True) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with each number of bytes done and the total, or 0 if unknown."""
    console = Console(stderr=True)
    if not (show and console.is_terminal):
        yield lambda size, total: None
        return
    text = TextColumn("{task.description}", markup=False)
    columns = text, BarColumn(), DownloadColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True) as progress:
        task = progress.add_task(label, total=None)
        yield lambda size, total: progress.update(task, advance=size, total=total or None)
