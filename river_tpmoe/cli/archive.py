"""The state of a run with `--by`: one zip file with every group's checkpoint, and the bookmark."""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import river_tpmoe
from river_tpmoe import atomic
from river_tpmoe.cli import bookmark_format
from river_tpmoe.cli.bookmark import Bookmark
from river_tpmoe.cli.errors import StateError
from river_tpmoe.cli.scratch import Store
from river_tpmoe.cli.shelf import Shelf

_MAGIC = b"PK\x03\x04"
_INDEX, _BLANK = "index.json", "blank.tpmoe"


class Contents(NamedTuple):
    by: list[str]
    n_samples: int  # of all groups
    blank: Any
    bookmark: Bookmark


def is_archive(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def write(path: Path, by: list[str], n_samples: int, shelf: Shelf, bookmark: Bookmark) -> None:
    with atomic.replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_BLANK, shelf.blank.to_bytes())
        groups = {}
        for number, (group, checkpoint) in enumerate(shelf.checkpoints(), 1):
            archive.writestr(name := f"{number}.tpmoe", checkpoint)
            groups[name] = group
        index = {"version": bookmark_format.VERSION, "by": by, "n_samples": n_samples}
        index |= {"groups": groups, "bookmark": bookmark_format.to_plain(bookmark)}
        archive.writestr(_INDEX, json.dumps(index), zipfile.ZIP_DEFLATED, compresslevel=1)


def read(path: Path, store: Store) -> Contents:
    """Put the groups' checkpoints in `store`, and return the rest."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["version"] > bookmark_format.VERSION:
                raise StateError(f"--state {path} is from a newer release: upgrade river-tpmoe")
            for name, group in index["groups"].items():
                store.put(tuple(map(str, group)), archive.read(name))
            return Contents(
                [str(name) for name in index["by"]],
                int(index["n_samples"]),
                river_tpmoe.from_bytes(archive.read(_BLANK)),
                bookmark_format.from_plain(index["bookmark"], index["version"]),
            )
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,  # a member that is encrypted, or compressed in an unknown way
        *bookmark_format.MALFORMED,
    ) as error:
        raise StateError(
            f"--state {path} is truncated or corrupt, or is no state of river-tpmoe ({error})"
        ) from error
