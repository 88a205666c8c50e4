"""Files that are lines of text in another form: gzipped, or as one JSON array."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from river_tpmoe.runtime import atomic


def ending_of(path: Path) -> str:
    """The one that says the format, in lower case: ".csv" for "out.CSV.gz"."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _is_gzipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def is_packed(path: Path) -> bool:
    return _is_gzipped(path) or ending_of(path) == ".json"


def _as_array(lines: Iterable[bytes]) -> Iterator[bytes]:
    yield b"["
    for number, line in enumerate(lines):
        yield (b",\n" if number else b"\n") + line.removesuffix(b"\n")
    yield b"\n]\n"


def pack(lines: Iterable[bytes], path: Path) -> None:
    """Replace the file, in one step, with one that holds these lines."""
    pieces = _as_array(lines) if ending_of(path) == ".json" else lines
    with atomic.replacing(path) as file:
        if not _is_gzipped(path):
            file.writelines(pieces)
            return
        with gzip.GzipFile("", "wb", 6, file, mtime=0) as zipped:
            zipped.writelines(pieces)


def unpack(path: Path) -> Iterator[bytes]:
    """Yield the lines of any output, packed or not, as far as they can be read."""
    is_array = ending_of(path) == ".json"
    with gzip.open(path) if _is_gzipped(path) else open(path, "rb") as file:
        try:
            for line in file:
                if not is_array:
                    yield line
                elif line.startswith(b"{"):
                    yield line.rstrip(b",\n") + b"\n"
        except (gzip.BadGzipFile, EOFError, zlib.error):
            return
