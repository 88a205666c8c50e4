"""The account of a run, series by series: last values, scores, alarms and points to draw.

Which series the rows form may show only after many of them. So the first rows are kept, and are
entered again whenever the answer changes.
"""

from __future__ import annotations

import collections
from collections.abc import Callable
from typing import Any, NamedTuple

from river_tpmoe.cli.predictor import Asked, Result
from river_tpmoe.cli.scores import Scores
from river_tpmoe.cli.scratch import History
from river_tpmoe.cli.sketch import Sketch
from river_tpmoe.cli.structure import Structure, find_structure
from river_tpmoe.cli.tracks import Times, Track
from river_tpmoe.tables.table import Group, Row, Table, as_label, as_level

MAX_ALARMS_LISTED = 100

_KEPT_ROWS, _KEPT_CELLS = 20_000, 200_000
_GROWTH = 1.25  # of the kept rows, between two looks at their structure
# A calendar takes up to 2,000 times to see. Thousands of series share it, so each needs fewer.
_MOST_TIMES, _FEWEST_TIMES, _TIMES_IN_ALL = 2000, 64, 400_000
_VALUES_FOR_A_SPREAD = 2
_MOST_UNUSED = 8  # columns, besides the features, that are tried as the names of series


class Entry(NamedTuple):
    row: Row
    result: Result | None  # None for a row that an earlier run predicted


class Series(NamedTuple):
    """The part of a ledger that a state keeps. `tracks` are plain data."""

    structure: Structure = Structure()
    tracks: tuple[dict[str, Any], ...] = ()


class Ledger:
    """`of_model` gives the series that the model has found. The first `n_sketches` are drawn.

    `history` gets the rows of series that share a model and, if there is a `horizon`, of any.
    """

    def __init__(
        self,
        table: Table,
        saved: Series,
        of_model: Callable[[], tuple[str, ...]],
        history: History,
        *,
        horizon: bool,
        n_sketches: int,
    ) -> None:
        self.history = history
        self._horizon = horizon
        self._table = table
        self._saved = saved
        self._of_model = of_model
        self._n_sketches = n_sketches
        self._kept: list[Entry] | None = []
        self._n_kept_cells = 0
        self._next_look = 1.0
        self._open(saved.structure)

    def _open(self, structure: Structure) -> None:
        self.structure = structure
        self.history.clear()
        self.key_columns = self._table.by or list(map(self._table.column_of, structure.series))
        self.tracks: dict[Group, Track] = {}
        self.pooled = Scores()
        self.scores: dict[Group, Scores] = collections.defaultdict(Scores)
        self.sketches: dict[Group, Sketch] = {}
        self.alarms: collections.deque[Entry] = collections.deque(maxlen=MAX_ALARMS_LISTED)
        self.n_alarms = 0
        self.seen: dict[Group, None] = {}  # the series of this input, in its order
        if structure.series == self._saved.structure.series:
            for track in map(Track.from_plain, self._saved.tracks):
                self.tracks[tuple(map(as_label, track.cells))] = track
                if structure.clock != self._saved.structure.clock:
                    track.learnt_times = Times()

    def key(self, row: Row) -> Group:
        return tuple(as_label(row.cells.get(name)) for name in self.key_columns)

    def asked(self, key: Group) -> Asked:
        return self.tracks[key].asked if key in self.tracks else Asked()

    def add(self, row: Row, result: Result | None) -> None:
        self._enter(entry := Entry(row, result))
        if self._kept is None:
            return
        self._kept.append(entry)
        self._n_kept_cells += len(row.cells)
        if len(self._kept) >= _KEPT_ROWS or self._n_kept_cells >= _KEPT_CELLS:
            self.settle()
        elif len(self._kept) >= self._next_look:
            self._next_look = _GROWTH * len(self._kept)
            self._look(self._kept)

    def settle(self) -> None:
        """Take the last look at the structure."""
        if self._kept:
            self._look(self._kept)
        self._kept = None

    def to_save(self) -> Series:
        most = self._most_times()
        learnt = (track for track in self.tracks.values() if track.last_value is not None)
        return Series(self.structure, tuple(track.to_plain(most) for track in learnt))

    def _most_times(self) -> int:
        return max(_FEWEST_TIMES, min(_MOST_TIMES, _TIMES_IN_ALL // max(len(self.tracks), 1)))

    def _look(self, kept: list[Entry]) -> None:
        saved = self._saved.structure
        series = None if self._table.by else saved.series or self._of_model()
        rows = [entry.row for entry in kept]
        # A column that the model is not given may still name the series.
        for name in [] if self._table.by else self._table.unused_categories()[:_MOST_UNUSED]:
            rows = [r._replace(x={name: as_level(r.cells.get(name)), **r.x}) for r in rows]
        found = find_structure(rows, self._table.clock, series)
        if found.n_rows < saved.n_rows and (saved.series or not found.series):
            found = saved if saved.clock else saved._replace(clock=found.clock, tied=found.tied)
        if (found.series, found.clock) == (self.structure.series, self.structure.clock):
            self.structure = found
            return
        self._open(found)
        for entry in kept:
            self._enter(entry)

    def _enter(self, entry: Entry) -> None:
        (row, result), key = entry, self.key(entry.row)
        if key not in self.tracks:
            self.tracks[key] = Track([row.cells.get(name) for name in self.key_columns])
        track = self.tracks[key]
        self.seen[key] = None
        if result and self.structure.series and track.n_learnt < _VALUES_FOR_A_SPREAD:
            result = result._replace(has_unit=False)  # the model's unit is that of other series
        if result and row.y is not None and track.last_value is not None:
            for scores in self.pooled, self.scores[key]:
                scores.add(row.y, track.last_value, result)
        if result and result.alarm:
            self.alarms.append(entry)
            self.n_alarms += 1
        if sketch := self.sketch(key):
            sketch.add(row.x.get(self.structure.clock or ""), row.y, result)
        track.add(row, self.structure.clock, self._most_times(), is_new=result is not None)
        if row.y is not None and (self._horizon or self.structure.series):
            self.history.add(key, track.n_in_input, track.last_time, row.x, row.y)

    def sketch(self, key: Group) -> Sketch | None:
        """Return a series' sketch, if it is among the first, which have one."""
        if key not in self.sketches and len(self.sketches) < self._n_sketches:
            self.sketches[key] = Sketch()
        return self.sketches.get(key)
