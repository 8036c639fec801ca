"""A user's class or function that was passed from Python, and so has no file to be read from."""

import uuid
from collections.abc import Callable
from typing import Any

import cloudpickle

from madvm_env import SettingError


class InMemory:
    """We cannot tell if its code has changed. So a unique ``token`` prevents reuse of cells."""

    def __init__(self, function: Callable[..., Any], name: str | None = None) -> None:
        self.__wrapped__ = function
        self.token = uuid.uuid4().hex
        self.__name__ = str(name or getattr(function, "__name__", type(function).__name__))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __str__(self) -> str:
        return self.__name__

    def __getstate__(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(vars(self)))
        except Exception as error:  # pickling can raise almost anything
            raise SettingError(
                f"{self} cannot be sent to workers ({error}). Use workers=1."
            ) from None

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
