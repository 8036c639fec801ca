"""Telling users' code from ours and the libraries', so that an error shows only their lines."""

import functools
import sys
import sysconfig
import traceback
from pathlib import Path, PureWindowsPath

from madvm_env import ActionError, SettingError


def explain(error: BaseException) -> str:
    """The error with the user's own traceback lines. Ours appear only for a bug of ours."""
    frames = traceback.extract_tb(error.__traceback__)
    shown = [frame for frame in frames if _is_users(frame.filename)]
    if not shown and isinstance(error, SettingError | ActionError):
        return "\n".join([str(error), *getattr(error, "__notes__", [])])
    if not shown and not isinstance(error, SyntaxError):
        shown = frames
    lines = traceback.format_list(shown) + traceback.format_exception_only(error)
    return "".join(lines).rstrip()


def package_folders() -> dict[str, Path]:
    """Where our four packages are, which in a checkout need not be inside each other."""
    names = ("madvm_env", "madvm_env.traces", "madvm_env.policies", "madvm_env.experiments")
    return {name: Path(str(sys.modules[name].__file__)).parent for name in names}


def is_in_a_library(path: Path) -> bool:
    """Whether the file belongs to Python, to an installed package, or to us."""
    return any(path.is_relative_to(folder) for folder in _library_folders())


@functools.cache
def _library_folders() -> list[Path]:
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    return [*package_folders().values(), *installed]


def _is_users(filename: str) -> bool:
    # Generated and compiled code has relative names. A file may come from a client on Windows.
    is_absolute = Path(filename).is_absolute() or PureWindowsPath(filename).is_absolute()
    return is_absolute and not is_in_a_library(Path(filename))
