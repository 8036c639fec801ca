"""Traces that were parsed from a published archive, kept in the user's cache folder."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .. import stored
from ..errors import TraceError, decoding
from ..trace import Trace


def _source_digest() -> bytes:
    """Of the code that can change a parsed trace."""
    package = Path(__file__).parents[1]
    files = sorted(package.rglob("[!.]*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


_SOURCE = _source_digest()  # now, as the files may be edited while this process runs


def parsed_once(name: str, archive: Path, parse: Callable[[], Trace]) -> Trace:
    """The result of `parse`. A copy that is damaged or cannot be written only costs time."""
    with decoding(archive), archive.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update(_SOURCE)
    stem = re.sub(r"\W", "_", name)
    copy = cache_folder() / f"{stem}.{digest.hexdigest()[:32]}.npz"
    with suppress(TraceError):
        return stored.read(copy)

    trace = parse()
    with suppress(OSError):
        for outdated in copy.parent.glob(f"{stem}.*.npz"):
            outdated.unlink()
        stored.save(trace, copy, quickly=True)
    return trace


def cache_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("madvm-env") / "traces"
