"""The values of ``forecast=``, and a fresh forecaster for each episode."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, cast

from madvm_env import SettingError
from madvm_env.arrays import Floats
from madvm_env.user_code import Imports, UserFile

ORACLE = "oracle"

Forecaster: TypeAlias = Callable[[Floats], Any]
ForecastOption: TypeAlias = Callable[..., Any] | str | None


@dataclass(frozen=True)
class ForecasterInFile:
    """``file.py:name``. It carries the file's source, so it can travel to workers."""

    file: UserFile
    name: str

    def __str__(self) -> str:
        return f"{self.file.path.name}:{self.name}"

    def __call__(self) -> Forecaster:
        """Run the file anew, so that not even a global variable outlives an episode."""
        imports = Imports(self.file)
        with imports.lent():
            defined = self.file.load(self.name, "forecaster")
            with self.file.blamed():
                forecaster: Any = defined() if inspect.isclass(defined) else defined
        _check_callable(forecaster, str(self))

        def forecast(past: Floats) -> Any:
            with imports.lent(), self.file.blamed():
                return forecaster(past)

        return forecast


def read_option(given: object) -> Any:
    """None, ``ORACLE``, a ``ForecasterInFile``, a class or a forecaster."""
    if not isinstance(given, str):
        if not (given is None or isinstance(given, type | ForecasterInFile)):
            _check_callable(given, name_of(given))
        return given
    if given.lower() == "none":
        return None
    if given == ORACLE:
        return ORACLE
    path, _, name = given.rpartition(":")
    if not path.endswith(".py"):
        raise SettingError(
            f"forecast must be a function of the past, file.py:name or {ORACLE}, not {given!r}."
        )
    return ForecasterInFile(UserFile.read(Path(path), "forecaster"), name)


def fresh_forecaster(option: Any) -> Forecaster:
    """One that has seen no episode: a class's new instance, or a copy of the user's object."""
    if isinstance(option, ForecasterInFile):
        return option()
    try:
        forecaster: Any = option() if inspect.isclass(option) else copy.deepcopy(option)
    except TypeError as error:
        raise SettingError(
            f"Cannot make a fresh {name_of(option)} for this episode ({error}). Pass an object "
            "that can be copied, or a class that needs no arguments."
        ) from error
    _check_callable(forecaster, name_of(option))
    return cast(Forecaster, forecaster)


def name_of(option: object) -> str:
    if isinstance(option, str | ForecasterInFile):
        return str(option)
    return getattr(option, "__name__", type(option).__name__)


def _check_callable(forecaster: Any, name: str) -> None:
    try:
        inspect.signature(forecaster).bind(None)
    except TypeError:
        raise SettingError(
            f"The forecaster {name} must be a function of one argument, the past demand, or an "
            "object that can be called so."
        ) from None
    except ValueError:  # a built-in without a signature
        pass
