"""`--state`: an ordinary checkpoint, and beside it a small file with its bookmark."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import river_tpmoe
from river_tpmoe.cli.bookmark import Bookmark
from river_tpmoe.cli.errors import StateError, explaining_os_errors
from river_tpmoe.cli.notices import note, warn
from river_tpmoe.cli.output import Position
from river_tpmoe.tables.cells import fold
from river_tpmoe.tables.notes import counted, quoted

_VERSION = 1
_MAX_BOOKMARK_BYTES = 1 << 23


class StateFile:
    """The two files cannot be replaced in one step. So the bookmarks are written first, for the
    old checkpoint and the new, each under its checkpoint's digest: one of them is always right.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.bookmark_path = path.with_name(f"{path.name}.bookmark")
        self.bookmark: Bookmark | None = None
        self._digest: str | None = None

    def load(self, target: str, seed: int | None) -> Any | None:
        """Return the saved model, or None if there is none yet."""
        with explaining_os_errors(f"read --state {self.path}"):
            if not self.path.exists():
                return None
            try:
                model = river_tpmoe.load(self.path)
            except river_tpmoe.CheckpointError as error:
                raise StateError(f"--state {error}") from error
            self._digest = _digest(self.path.read_bytes())
        if not isinstance(model, river_tpmoe.TPMoERegressor | river_tpmoe.GPMoERegressor):
            raise StateError(f"--state {self.path} holds a {type(model).__name__}, not a regressor")
        if seed is not None and seed != (saved_seed := model._get_params()["seed"]):
            raise StateError(
                f"--state {self.path} was started with seed {saved_seed}, not {seed}. Leave --seed "
                "out to resume it, or start another --state"
            )
        self.bookmark = self._read_bookmark()
        if self.bookmark and fold(self.bookmark.target) != fold(target):
            raise StateError(
                f"--state {self.path} predicts {quoted(self.bookmark.target)}, not "
                f"{quoted(target)}. Start another --state"
            )
        note(f"Resumed {self.path}, which has learnt {counted(model.n_samples, 'row')}.")
        if self.bookmark is None and model.n_samples:
            warn(f"{self.bookmark_path} is absent or does not fit, so all rows count as new.")
        return model

    def save(self, model: Any, bookmark: Bookmark) -> None:
        from river_tpmoe.checkpoint.atomic import write_atomically  # slow for --help: loads NumPy

        checkpoint = model.to_bytes()
        digest = _digest(checkpoint)
        both = {self._digest: self.bookmark, digest: bookmark}
        entries = {key: dataclasses.asdict(mark) for key, mark in both.items() if mark}
        text = json.dumps({"version": _VERSION, "bookmarks": entries})
        with explaining_os_errors(f"write --state {self.path}"):
            write_atomically(self.bookmark_path, text.encode())
            write_atomically(self.path, checkpoint)
        self._digest, self.bookmark = digest, bookmark

    def _read_bookmark(self) -> Bookmark | None:
        try:
            with open(self.bookmark_path, "rb") as file:
                content = json.loads(file.read(_MAX_BOOKMARK_BYTES))
            if content["version"] != _VERSION:
                return None
            entry = content["bookmarks"][self._digest]
            return Bookmark(
                target=str(entry["target"]),
                features=[str(name) for name in entry["features"]],
                rows=int(entry["rows"]),
                digests=dict(entry["digests"]),
                last_value=float(entry["last_value"]),
                last_dates={name: str(moment) for name, moment in entry["last_dates"].items()},
                output=Position(*map(int, entry["output"])),
            )
        except (OSError, ValueError, TypeError, LookupError, AttributeError, OverflowError):
            return None


def _digest(checkpoint: bytes) -> str:
    return hashlib.sha256(checkpoint).hexdigest()
