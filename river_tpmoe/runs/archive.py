"""The state of a run with `--by`: one zip file with every group's model, and the bookmark."""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import river_tpmoe
from river_tpmoe.files.bookmark import plain as bookmark_format
from river_tpmoe.files.bookmark.keeper import Bookmark
from river_tpmoe.files.errors import BadState
from river_tpmoe.panel.models import KeyedModels
from river_tpmoe.panel.scratch import ScratchStore
from river_tpmoe.panel.stores import Stored
from river_tpmoe.runs.series import SavedSeries
from river_tpmoe.runtime import atomic

_MAGIC = b"PK\x03\x04"
_INDEX, _BLANK = "index.json", "blank.tpmoe"
_ROWS = ".json"  # the ending of a young model that is stored as its rows


class Contents(NamedTuple):
    by: list[str]
    n_samples: int  # of all groups
    blank: Any
    bookmark: Bookmark


def is_archive(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def write(
    path: Path, by: list[str], n_samples: int, models: KeyedModels, bookmark: Bookmark
) -> None:
    with atomic.replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_BLANK, models.blank.to_bytes())
        groups = {}
        for number, (group, (checkpoint, rows)) in enumerate(models.stored(), 1):
            if rows is None:
                archive.writestr(name := f"{number}.tpmoe", checkpoint or b"")
            else:
                archive.writestr(name := f"{number}{_ROWS}", rows, zipfile.ZIP_DEFLATED, 1)
            groups[name] = group
        index = {"version": bookmark_format.VERSION, "by": by, "n_samples": n_samples}
        index |= {"groups": groups, "bookmark": bookmark_format.to_plain(bookmark)}
        archive.writestr(_INDEX, json.dumps(index), zipfile.ZIP_DEFLATED, compresslevel=1)


def read(path: Path, store: ScratchStore) -> Contents:
    """Put the groups' models in `store`, and return the rest."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["version"] > bookmark_format.VERSION:
                raise BadState(f"--state {path} is from a newer release: upgrade river-tpmoe")
            for name, group in index["groups"].items():
                data = archive.read(name)
                stored = Stored(None, data) if name.endswith(_ROWS) else Stored(data)
                store[tuple(map(str, group))] = stored
            bookmark = bookmark_format.from_plain(index["bookmark"], index["version"])
            SavedSeries.from_plain(bookmark.series)  # so that a fault shows now
            return Contents(
                [str(name) for name in index["by"]],
                int(index["n_samples"]),
                river_tpmoe.from_bytes(archive.read(_BLANK)),
                bookmark,
            )
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,  # a member that is encrypted, or compressed in an unknown way
        *bookmark_format.MALFORMED,
    ) as error:
        raise BadState(
            f"--state {path} is truncated or corrupt, or is no state of river-tpmoe ({error})"
        ) from error
