"""Progressive validation: predict a row, write it, score it, learn it. And keep what was learnt."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import click

from river_tpmoe.cli.bookmark import Trail
from river_tpmoe.cli.notices import note, warn
from river_tpmoe.cli.output import Output, Position
from river_tpmoe.cli.picture import Picture
from river_tpmoe.cli.scores import Prediction, Scores
from river_tpmoe.cli.state import StateFile
from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.notes import counted
from river_tpmoe.tables.table import Row


class Validation:
    def __init__(
        self,
        model: Any,
        trail: Trail,
        *,
        output: Output | None,
        picture: Picture | None,
        state: StateFile | None,
    ) -> None:
        self.model = model
        self.scores = Scores(state.bookmark.last_value if state and state.bookmark else None)
        self.n_rows = self.n_learnt = 0
        self._trail = trail
        self._output = output
        self._picture = picture
        self._state = state
        self._n_saved = 0
        self._between_rows = threading.Lock()

    def step(self, row: Row) -> None:
        with self._between_rows:
            learnt_before = self.model.n_samples
            with _blaming(row):
                prediction = Prediction.of(self.model.predict_dist_one(row.x))
            # Written before it is learnt: if the write fails, a resumed run does this row again.
            if self._output:
                self._output.write(row, *prediction[1:])
            if row.y is not None:
                with _blaming(row):
                    self.model.learn_one(row.x, row.y)
                self.n_learnt += 1
            self._trail.add(row, self._output.position if self._output else Position())
            self.n_rows += 1
        if row.y is not None:
            self.scores.update(row.y, prediction)
        if self._picture:
            self._picture.add(row.x, row.y, prediction[1:], learnt_before)

    def save(self) -> None:
        with self._between_rows:
            if self._state and self._n_saved < self.n_learnt:
                self._state.save(self.model, self._trail.bookmark)
                self._n_saved = self.n_learnt

    @contextlib.contextmanager
    def saving(self, seconds: float) -> Iterator[None]:
        """Save every so often, from a thread: the run itself may wait hours for its next row."""
        done = threading.Event()

        def keep_saving() -> None:
            while not done.wait(seconds):
                try:
                    self.save()
                except click.ClickException as error:
                    warn(f"{error.message}. Trying again in {seconds:g} s.")

        saver = threading.Thread(target=keep_saving, name="save --state", daemon=True)
        saver.start()
        try:
            yield
        finally:
            done.set()
            saver.join()

    def report(self, n_bad: int) -> None:
        counts = [f"{self.n_learnt:,} learnt", f"{self.scores.count:,} scored"]
        if self.n_rows > self.n_learnt:
            counts.append(f"{self.n_rows - self.n_learnt:,} without a target")
        bad = f" Skipped {counted(n_bad, 'bad row')}." if n_bad else ""
        note(f"Predicted {counted(self.n_rows, 'row')}: {', '.join(counts)}.{bad}")
        if self.scores.count:
            note(self.scores.table())
        if self._state and self._n_saved:
            total = counted(self.model.n_samples, "row")
            note(f"Saved {self._state.path}, which has learnt {total}.")


@contextlib.contextmanager
def _blaming(row: Row) -> Iterator[None]:
    """The model refuses bad input with these errors, and stays as it was."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise BadRow(row.line, str(error)) from error
