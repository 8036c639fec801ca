"""The data files in a file, a folder or an archive, as streams. Nothing is unpacked to disk."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, Any, Self

from ... import limits
from ...errors import TraceError, decoding
from ...notes import Notes
from ...progress import byte_progress

PROGRESS_FROM_BYTES = 2_000_000
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_STRAY = re.compile(
    r"(^|/)(\.|~\$|__MACOSX/)|~$|\.(md|rst|pdf|html?|png|jpe?g|docx?|py|ipynb|sh|md5|sha\d*)$"
    r"|\.(bak|backup|old|orig|swp|tmp|ya?ml|toml|svg)(\.gz)?$"
    r"|(^|/)copy of [^/]*$|( -)? copy( \(?\d+\)?)?\.\w+$"
    r"|(^|/)((licen[cs]e|copying|citation|changelog|sha\d+sums?|md5sums?)(\.\w+)?"
    r"|read_?me[^/]*|notes\.txt|thumbs\.db|desktop\.ini|schema\.csv)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class File:
    label: str  # for messages
    path: PurePosixPath  # within the source, without the suffix of any compression
    stream: "io.BufferedReader[Any]"
    alone: bool  # whether it is the whole source
    on_disk: Path | None = None

    def starts_with(self, magic: bytes, at: int = 0) -> bool:
        return self.stream.peek(at + len(magic)).startswith(magic, at)

    def seekable(self) -> IO[bytes]:
        """The contents, for formats that cannot be read from front to back."""
        if self.on_disk:
            return self.on_disk.open("rb")
        held = io.BytesIO()
        while block := self.stream.read(2**20):
            if held.write(block) and held.tell() > limits.MAX_HELD_BYTES:
                raise TraceError(f"{self.label} is too large to read in an archive. Unpack it.")
        held.seek(0)
        return held


def natural_key(name: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts vm2 before vm10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)], name


class _Metered(io.RawIOBase):
    """A stream that reports what is read from it, and fails with our own error."""

    def __init__(self, inner: Any, label: str, report: Callable[[int], None]) -> None:
        self._inner = inner
        self._label = label
        self._report = report

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with decoding(self._label):
            size: int = self._inner.readinto(buffer)
        self._report(size)
        return size


class _StrictTarInfo(tarfile.TarInfo):
    """Refuses a damaged or missing header, which tarfile would take for the archive's end."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(str(error)) from error


class Walker:
    """Finds data files. Each file's stream is valid until the next one is asked for."""

    def __init__(self, pattern: str | None, notes: Notes, *, quiet: bool = False) -> None:
        self._pattern = pattern
        self._notes = notes
        self._quiet = quiet
        self._unpacked = [0] * (limits.MAX_NESTING + 1)

    def files(self, source: Path) -> Generator[File, None, None]:
        with decoding(source):
            alone = not source.is_dir()
            paths = {source.name: source} if alone else dict(self._listing(source))
            size = sum(path.stat().st_size for path in paths.values())
        show = size > PROGRESS_FROM_BYTES and not self._quiet
        with byte_progress(f"Reading {source.name}", show=show) as report:
            for name, path in paths.items():
                with decoding(path), path.open("rb", buffering=0) as raw:
                    stream = io.BufferedReader(_Metered(raw, str(path), lambda n: report(n, size)))
                    yield from self._open(File(str(path), PurePosixPath(name), stream, alone, path))

    def _listing(self, folder: Path) -> Iterator[tuple[str, Path]]:
        def fail(error: OSError) -> None:
            raise error

        for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
            here = Path(parent)
            folders[:] = sorted(
                name
                for name in folders
                if not name.startswith(".") and not _leads_back(here / name)
            )
            for path in (here / name for name in sorted(names, key=natural_key)):
                name = path.relative_to(folder).as_posix()
                if self._is_wanted(name, path.is_file()):
                    yield name, path

    def _is_wanted(self, name: str, is_regular: bool = True) -> bool:
        if _STRAY.search(name):
            self._notes.add("Skipped files that are not data", item=name)
            return False
        is_archive = name.lower().endswith((".zip", ".tar", ".tgz", ".tar.gz"))
        if self._pattern and not is_archive and not fnmatchcase(f"/{name}", f"*/{self._pattern}"):
            return False
        if not is_regular:
            self._notes.add("Skipped links and special files", item=name, serious=True)
        return is_regular

    def _open(self, file: File, depth: int = 0) -> Iterator[File]:
        if depth >= limits.MAX_NESTING:
            raise TraceError(f"{file.label} is packed too many layers deep. Unpack it.")
        opener = next((o for magic, o in _COMPRESSED.items() if file.starts_with(magic)), None)
        if opener:
            stream = self._stream(opener(file.stream), file.label, depth)
            name = re.sub(r"(?i)(?<=[^/])\.(gz|bz2|xz)$", "", str(file.path))
            yield from self._open(
                File(file.label, PurePosixPath(name), stream, file.alone), depth + 1
            )
        elif file.starts_with(b"ustar", at=257):
            yield from self._tar(file, depth)
        elif file.starts_with(b"PK\x03\x04") or file.starts_with(b"PK\x05\x06"):
            yield from self._zip(file, depth)
        else:
            yield file

    def _tar(self, file: File, depth: int) -> Iterator[File]:
        with tarfile.open(fileobj=file.stream, mode="r|", tarinfo=_StrictTarInfo) as tar:
            for member in tar:
                name = _tidy(member.name)
                if not member.isdir() and self._is_wanted(name, member.isfile()):
                    yield from self._member(file, name, tar.extractfile(member), depth)
        while file.stream.read(2**20):  # the checksum of any compression is at the very end
            pass

    def _zip(self, file: File, depth: int) -> Iterator[File]:
        with file.seekable() as whole, zipfile.ZipFile(whole) as archive:
            self._count(sum(member.file_size for member in archive.infolist()), file.label, -1)
            if "xl/workbook.xml" in archive.namelist():
                whole.seek(0)
                yield replace(file, stream=self._stream(whole, file.label, depth))
                return
            if {"mimetype", "madvm-trace.json"} & set(archive.namelist()):
                raise TraceError(
                    f"{file.label} is an OpenDocument file or a packed stored trace. Save the "
                    "first as xlsx or CSV; give the second by its own path."
                )
            for member in sorted(archive.infolist(), key=lambda item: natural_key(item.filename)):
                if member.flag_bits & 1:
                    raise TraceError(f"{file.label} needs a password. Unpack it first.")
                with archive.open(member) as inner:  # opening checks the name
                    name = _tidy(member.filename)
                    if not member.is_dir() and self._is_wanted(name):
                        yield from self._member(file, name, inner, depth)

    def _member(self, archive: File, name: str, inner: Any, depth: int) -> Iterator[File]:
        label = f"{archive.label}/{name}"
        file = File(label, archive.path.parent / name, self._stream(inner, label, depth), False)
        return self._open(file, depth + 1)

    def _stream(self, inner: IO[bytes], label: str, depth: int) -> "io.BufferedReader[Any]":
        return io.BufferedReader(_Metered(inner, label, lambda n: self._count(n, label, depth)))

    def _count(self, size: int, label: str, layer: int) -> None:
        self._unpacked[layer] += size
        if self._unpacked[layer] > limits.MAX_UNPACKED_BYTES:
            raise TraceError(
                f"{label} unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes. "
                "Load a part of the data."
            )


def _leads_back(folder: Path) -> bool:
    return folder.is_symlink() and any(folder.samefile(parent) for parent in folder.parents)


def _tidy(name: str) -> str:
    return "/".join(part for part in re.split(r"[/\\]", name) if part not in ("", ".", ".."))
