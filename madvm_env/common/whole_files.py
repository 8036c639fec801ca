"""Writing a file or a folder whole or not at all. Every layer uses this, so it is in the lowest."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


class WriteError(OSError):
    """Names the path that the user knows, which the failure of a write does not."""

    def __init__(self, path: Path, cause: OSError) -> None:
        super().__init__(cause.errno, cause.strerror or str(cause), str(path))

    def __reduce__(self) -> tuple[object, ...]:
        return WriteError, (self.filename, OSError(self.errno, self.strerror))

    def __str__(self) -> str:
        return (
            f"Cannot write {self.filename}: {self.strerror}. Free space, or choose another place."
        )


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block ends well."""
    partial = path.parent / f".partial-{uuid.uuid4().hex[:8]}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise WriteError(path, error) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)
