"""What a run keeps for each series: last values, scores, alarms and points to draw.

Which series the rows form may show only after many of them. So the first rows are kept, and are
entered again whenever the answer changes.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from river_tpmoe.files.cells import as_label
from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.incidents.record import Incident
from river_tpmoe.panel.names import NearKeys
from river_tpmoe.panel.predictor import FutureRows, Result
from river_tpmoe.runs.notices import warn
from river_tpmoe.runs.plot_points import PlotPoints
from river_tpmoe.runs.scores import Scores
from river_tpmoe.runs.series import SeriesInfo, Times
from river_tpmoe.runs.stored_rows import History
from river_tpmoe.runs.structure import Structure, find_structure

MAX_ALARMS_LISTED = 100

_KEPT_ROWS, _KEPT_CELLS = 20_000, 200_000
_GROWTH = 1.25  # the structure is checked again whenever the kept rows have grown by this factor
_VALUES_FOR_A_SPREAD = 2
_MOST_UNUSED = 8  # columns, besides the features, that are tried as the names of series


class Predicted(NamedTuple):
    row: Row
    result: Result | None  # None for a row that an earlier run predicted


@dataclasses.dataclass
class Alarm:
    row: Row
    expected: float  # of that row
    incident: Incident  # as its latest row left it


class SavedSeries(NamedTuple):
    """The part of a `Tracker` that a state keeps. `infos` are plain data."""

    structure: Structure = Structure()
    infos: tuple[dict[str, Any], ...] = ()

    def to_plain(self) -> dict[str, Any]:
        return {**self.structure._asdict(), "tracks": self.infos}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> SavedSeries:
        for info in plain["tracks"]:
            SeriesInfo.from_plain(info)  # so that a fault shows now
        series, clock = tuple(map(str, plain["series"])), plain["clock"] and str(plain["clock"])
        structure = Structure(series, clock, float(plain["tied"]), int(plain["n_rows"]))
        return cls(structure, tuple(plain["tracks"]))


class Tracker:
    """`of_model` gives the series that the model has found. The first `n_plotted` are drawn.

    `history` gets the rows of series that share a model and, if there is a `horizon`, of any.
    """

    def __init__(
        self,
        table: Table,
        saved: SavedSeries,
        of_model: Callable[[], tuple[str, ...]],
        history: History,
        *,
        horizon: int,
        n_plotted: int,
    ) -> None:
        self.history = history
        self._horizon = horizon
        self._table = table
        self._saved = saved
        self._of_model = of_model
        self._n_plotted = n_plotted
        self._kept: list[Predicted] | None = []
        self._n_kept_cells = 0
        self._next_look = 1.0
        self._near = NearKeys()
        self._open(saved.structure)

    def _open(self, structure: Structure) -> None:
        self.structure = structure
        self.history.clear()
        self.key_columns = self._table.key_columns(structure.series)
        self.infos: dict[Group, SeriesInfo] = {}
        self.pooled = Scores()
        self.scores: dict[Group, Scores] = collections.defaultdict(Scores)
        self.plotted: dict[Group, PlotPoints] = {}
        self.alarms: collections.deque[Alarm] = collections.deque(maxlen=MAX_ALARMS_LISTED)
        self.n_alarms = 0
        self.seen: dict[Group, None] = {}  # the series of this input, in its order
        if structure.series == self._saved.structure.series:
            for info in map(SeriesInfo.from_plain, self._saved.infos):
                self.infos[key := tuple(map(as_label, info.cells))] = info
                self._near.add(key)
                if structure.clock != self._saved.structure.clock:
                    info.times = Times()

    def key(self, row: Row) -> Group:
        return self._table.group_of(row.cells, self.key_columns)

    def future(self, key: Group) -> FutureRows:
        return self.infos[key].future if key in self.infos else FutureRows()

    def qualify(self, key: Group, result: Result) -> Result:
        """Mark the result for a new series as a guess, if the model knows only other series."""
        n_learnt = self.infos[key].n_learnt if key in self.infos else 0
        if self.structure.series and n_learnt < _VALUES_FOR_A_SPREAD:
            return result._replace(has_unit=False, is_warm=False)
        return result

    def add(self, row: Row, result: Result | None) -> None:
        self._enter(entry := Predicted(row, result))
        if self._kept is None:
            return
        self._kept.append(entry)
        self._n_kept_cells += len(row.cells)
        if len(self._kept) >= _KEPT_ROWS or self._n_kept_cells >= _KEPT_CELLS:
            self.finish()
        elif len(self._kept) >= self._next_look:
            self._next_look = _GROWTH * len(self._kept)
            self._look(self._kept)

    def finish(self) -> None:
        """Take the last look at the structure."""
        if self._kept:
            self._look(self._kept)
        self._kept = None

    def to_save(self) -> SavedSeries:
        learnt = (info for info in self.infos.values() if info.last_value is not None)
        return SavedSeries(self.structure, tuple(info.to_plain() for info in learnt))

    def _look(self, kept: list[Predicted]) -> None:
        saved = self._saved.structure
        series = None if self._table.by else saved.series or self._of_model()
        rows = [entry.row for entry in kept]
        # A column that the model is not given may still name the series.
        for name in (
            [] if self._table.by else self._table.selection.unused_categories()[:_MOST_UNUSED]
        ):
            level = self._table.choices.missing.level
            rows = [r._replace(x={name: level(r.cells.get(name)) or "", **r.x}) for r in rows]
        found = find_structure(rows, self._table.clock, series)
        if found.n_rows < saved.n_rows and (saved.series or not found.series):
            found = saved if saved.clock else saved._replace(clock=found.clock, tied=found.tied)
        if (found.series, found.clock) == (self.structure.series, self.structure.clock):
            self.structure = found
            return
        self._open(found)
        for entry in kept:
            self._enter(entry)

    def _enter(self, entry: Predicted) -> None:
        (row, result), key = entry, self.key(entry.row)
        if key not in self.infos:
            self.infos[key] = SeriesInfo(self._table.key_cells(row.cells, self.key_columns))
            if self._table.by and (warning := self._near.add(key)):
                warn(f"the groups {warning}.")
        info = self.infos[key]
        self.seen[key] = None
        result = result and self.qualify(key, result)
        if result and row.y is not None and info.last_value is not None:
            for scores in self.pooled, self.scores[key]:
                scores.add(row.y, info.last_value, result)
        if result and result.incident:
            self._follow(row, result, result.incident)
        if plot_points := self.plot_points(key):
            plot_points.add(row.x.get(self.structure.clock or ""), row.y, result)
        info.add(row, self.structure.clock, is_new=result is not None)
        if row.y is None and len(info.first_planned) < self._horizon:
            info.first_planned.append(row.x)
        if row.y is not None and (self._horizon or self.structure.series):
            self.history.add(key, info.n_in_input, info.last_time, row.x, row.y)

    def _follow(self, row: Row, result: Result, incident: Incident) -> None:
        for alarm in self.alarms:
            if alarm.row.group == row.group and alarm.incident.end is None:
                # An alarm may start a new incident before the last has been closed.
                is_same = alarm.incident.start == incident.start
                alarm.incident = (
                    incident if is_same else alarm.incident._replace(end=incident.start)
                )
        if result.alarm:
            self.alarms.append(Alarm(row, result.expected, incident))
            self.n_alarms += 1

    def plot_points(self, key: Group) -> PlotPoints | None:
        """Return a series' points to draw, if it is among the first, which are drawn."""
        if key not in self.plotted and len(self.plotted) < self._n_plotted:
            self.plotted[key] = PlotPoints()
        return self.plotted.get(key)
