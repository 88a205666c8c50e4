"""Checks on the files of a run, made before any of them is written."""

from __future__ import annotations

import contextlib
import io
import itertools
import os
import stat
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import IO, Any

from river_tpmoe.files.errors import BadChoice, Unavailable


def bookmark_of(state: Path) -> Path:
    """The file beside a state that records which rows it has learnt."""
    return state.with_name(f"{state.name}.bookmark")


def check_distinct(files: Mapping[str, Path | io.IOBase | IO[Any] | None]) -> None:
    """Refuse two roles for one file, whether by name, by link or by the shell's redirection."""
    known = [(role, key) for role, file in files.items() if file and (key := _identity(file))]
    for (first, one), (second, other) in itertools.combinations(known, 2):
        if one == other:
            raise BadChoice(f"{second} would overwrite {first}: they are the same file")


def check_not_piped_from(role: str, path: Path, first_bytes: bytes) -> None:
    """Refuse `cat data.csv | river-tpmoe run - --output data.csv`, which no name gives away."""
    with contextlib.suppress(OSError):
        if b"\n" in first_bytes and path.is_file():
            with open(path, "rb") as file:
                if file.read(len(first_bytes)) == first_bytes:
                    raise BadChoice(
                        f"{role} would overwrite {path}, which starts as the input does"
                    )


def check_writable(role: str, path: Path, *, replaced: bool = False) -> None:
    """Fail now rather than after an hour's work. A `replaced` file is written beside itself."""
    target = Path(os.path.realpath(path))
    if os.path.exists(path):
        allowed = os.access(path, os.W_OK) and not (
            replaced and not os.access(target.parent, os.W_OK)
        )
    elif os.path.isdir(target.parent):
        allowed = os.access(target.parent, os.W_OK)
    else:
        raise Unavailable(f"cannot write {role} {path}: there is no folder {target.parent}")
    if not allowed:
        raise Unavailable(f"cannot write {role} {path}: Permission denied")


def _identity(file: Path | io.IOBase | IO[Any]) -> Hashable | None:
    try:
        status = os.stat(file if isinstance(file, Path) else file.fileno())
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(file)) if isinstance(file, Path) else None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
