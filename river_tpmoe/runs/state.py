"""`--state`: an ordinary checkpoint with a small file for its bookmark, or an archive of groups."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

import river_tpmoe
from river_tpmoe.files.bookmark import plain as bookmark_format
from river_tpmoe.files.bookmark.keeper import Bookmark
from river_tpmoe.files.cells import fold
from river_tpmoe.files.errors import BadState, explaining_os_errors
from river_tpmoe.files.notes import counted, note, quoted, warn
from river_tpmoe.files.selection import Usage
from river_tpmoe.panel.models import KeyedModels
from river_tpmoe.panel.scratch import ScratchStore
from river_tpmoe.runs import archive, paths
from river_tpmoe.runs.series import SavedSeries
from river_tpmoe.runtime import atomic

_MAX_BOOKMARK_BYTES = 1 << 27


class StateFile:
    """A checkpoint and its bookmark cannot be replaced in one step. So the bookmarks are written
    first, for the old checkpoint and the new, each under its checkpoint's digest: one of them is
    always right.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.bookmark_path = paths.bookmark_of(path)
        self.bookmark: Bookmark | None = None
        self.usage: Usage | None = None
        self.n_loaded = 0  # rows that it had learnt before this run
        self._digest: str | None = None

    def load(self, target: str, by: list[str], store: ScratchStore) -> Any:
        """Return the saved estimator. With `by` that is a blank one, and `store` gets the rest."""
        with explaining_os_errors(f"read --state {self.path}"):
            if archive.is_archive(self.path):
                saved_by, self.n_loaded, estimator, self.bookmark = archive.read(self.path, store)
            else:
                saved_by, estimator = [], self._load_checkpoint()
        if list(map(fold, saved_by)) != list(map(fold, by)):
            how = f"with --by {','.join(saved_by)}" if saved_by else "without --by"
            raise BadState(
                f"--state {self.path} was started {how}. Resume it so, or start another --state"
            )
        if self.bookmark and fold(self.bookmark.target) != fold(target):
            raise BadState(
                f"--state {self.path} predicts {quoted(self.bookmark.target)}, not "
                f"{quoted(target)}. Start another --state"
            )
        self.usage = self.bookmark.usage if self.bookmark else _usage_of(regressor_in(estimator))
        return estimator

    def choose_holidays(self, given: str | None) -> str | None:
        """Return those to go on with: the state's own, if it has any."""
        saved = self.bookmark.holidays if self.bookmark else None
        if saved and given and saved.upper() != given.upper():
            raise BadState(
                f"--state {self.path} was started with --holidays {saved}, not {given}. Leave "
                "--holidays out to resume it, or start another --state"
            )
        return saved or given

    def announce(self) -> None:
        note(f"Resumed {self.path}, which has learnt {counted(self.n_loaded, 'row')}.")
        if self.bookmark is None and self.n_loaded:
            warn(f"{self.bookmark_path} is absent or does not fit, so all rows count as new.")

    def save(self, models: KeyedModels, by: list[str], bookmark: Bookmark, n_learnt: int) -> None:
        """`n_learnt` counts the rows of this run."""
        with explaining_os_errors(f"write --state {self.path}"):
            if by:
                archive.write(self.path, by, self.n_loaded + n_learnt, models, bookmark)
            else:
                self._save_checkpoint(models.get(()).model.to_bytes(), bookmark)
        self.bookmark = bookmark

    def _load_checkpoint(self) -> Any:
        try:
            estimator = river_tpmoe.load(self.path)
        except river_tpmoe.CheckpointError as error:
            raise BadState(f"--state {error}") from error
        if (regressor := regressor_in(estimator)) is None:
            kind = type(estimator).__name__
            raise BadState(f"--state {self.path} holds a {kind}, not a regressor")
        self.n_loaded = regressor.n_samples
        self._digest = _digest(self.path.read_bytes())
        self.bookmark = self._read_bookmark()
        return estimator

    def _save_checkpoint(self, checkpoint: bytes, bookmark: Bookmark) -> None:
        digest = _digest(checkpoint)
        both = {self._digest: self.bookmark, digest: bookmark}
        entries = {key: bookmark_format.to_plain(mark) for key, mark in both.items() if mark}
        text = json.dumps({"version": bookmark_format.VERSION, "bookmarks": entries})
        atomic.write_atomically(self.bookmark_path, text.encode())
        atomic.write_atomically(self.path, checkpoint)
        self._digest = digest

    def _read_bookmark(self) -> Bookmark | None:
        try:
            with open(self.bookmark_path, "rb") as file:
                content = json.loads(file.read(_MAX_BOOKMARK_BYTES))
            entry = content["bookmarks"][self._digest]
            bookmark = bookmark_format.from_plain(entry, content["version"])
            SavedSeries.from_plain(bookmark.series)  # so that a fault shows now
            return bookmark
        except (OSError, *bookmark_format.MALFORMED):
            return None


def regressor_in(estimator: Any) -> Any | None:
    """Return the regressor of an estimator that a run can go on with, or else None."""
    if isinstance(estimator, river_tpmoe.TPMoERegressor):
        return estimator
    return estimator.regressor if getattr(estimator, "kind", None) == "incident" else None


def _usage_of(regressor: Any) -> Usage | None:
    """Without a bookmark, the model itself knows its features."""
    from river_tpmoe.estimators.layout import layout_of

    if not regressor.n_samples:
        return None
    layout = layout_of(regressor)
    return Usage([name for name in layout.features if isinstance(name, str)], layout.categories)


def _digest(checkpoint: bytes) -> str:
    return hashlib.sha256(checkpoint).hexdigest()
