"""An input sorted into series: their rows, last values, scores, alarms and points to draw.

Which series the rows form may show only after many of them. So the first rows are kept, and are
entered again whenever the answer changes.
"""

from __future__ import annotations

import collections
import dataclasses
from typing import Any

import numpy as np

from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.estimators.regressor import core_of
from river_tpmoe.estimators.rows import remembered
from river_tpmoe.files.notes import warn
from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.models import KeyedModels
from river_tpmoe.panel.names import NearKeys
from river_tpmoe.panel.predictor import NO_FUTURE_ROWS, FutureRows, Result
from river_tpmoe.panel.times import Time
from river_tpmoe.runs.alarms import Alarms
from river_tpmoe.runs.input_rows import InputRows
from river_tpmoe.runs.plot_points import PlotPoints
from river_tpmoe.runs.scores import Scores
from river_tpmoe.runs.series import SavedSeries, SeriesInfo
from river_tpmoe.runs.structure import Structure, find_structure
from river_tpmoe.time.axis import MOST_STRAYS, is_stray

_KEPT_ROWS, _KEPT_CELLS = 20_000, 200_000
_GROWTH = 1.25  # the structure is checked again whenever the kept rows have grown by this factor
_VALUES_FOR_A_SPREAD = 2
_MOST_UNUSED = 8  # columns, besides the features, that are tried as the names of series
_STEPS_BEFORE = 6  # that show the usual one, before a time that may be mistyped


def _without_strays(series: Series, last: float) -> Series:
    """If the rows went on from before their latest times, those may be mistyped, as in a year."""
    times = np.unique(series.times)
    steps = np.diff(times[times <= last])[-_STEPS_BEFORE:]
    if len(steps) < _STEPS_BEFORE or np.sum(times > last) > MOST_STRAYS:
        return series
    return series.take(~is_stray(series.times, last, steps.max()))


class Tracker:
    """`models` are the run's, and `saved` is what they had learnt before it, if anything.

    The rows of series that share a model are always kept. The first `n_plotted` series are drawn.
    """

    def __init__(
        self,
        table: Table,
        models: KeyedModels | None = None,
        saved: SavedSeries | None = None,
        *,
        keeps_rows: bool = True,
        n_plotted: int = 0,
    ) -> None:
        self.table, self._models, self._saved = table, models, saved or SavedSeries()
        self._is_resumed, self._keeps_rows = saved is not None, keeps_rows
        self._n_plotted = n_plotted
        # A row that an earlier run predicted has no result.
        self._kept: list[tuple[Row, Result | None]] | None = []
        self._n_kept_cells, self._next_look = 0, 1.0
        self._near = NearKeys()
        self._open(self._saved.structure)

    def _open(self, structure: Structure) -> None:
        self.structure, self.rows = structure, InputRows(structure.clock)
        self.key_columns = self.table.key_columns(structure.series)
        self.infos: dict[Group, SeriesInfo] = {}
        self.pooled, self.alarms = Scores(), Alarms()
        self.scores: dict[Group, Scores] = collections.defaultdict(Scores)
        self.plotted: dict[Group, PlotPoints] = {}
        self.seen: dict[Group, None] = {}  # the series of this input, in its order
        if structure.series == (saved := self._saved.structure).series:
            for key, info in self._saved.infos.items():
                latest = info.latest if structure.clock == saved.clock else None
                self.infos[key] = dataclasses.replace(info, latest=latest)
                self._near.add(key)

    @property
    def is_settled(self) -> bool:
        """Whether the structure is final."""
        return self._kept is None

    def key(self, row: Row) -> Group:
        return self.table.group_of(row.cells, self.key_columns)

    def key_cells(self, key: Group) -> list[tuple[str, Any]]:
        """Each column that names a series, with its cell."""
        return list(zip(self.key_columns, self.infos[key].cells, strict=True))

    def time(self, row: Row) -> Time | None:
        time = row.x.get(self.structure.clock or "")
        return time if isinstance(time, Time) else None

    def future(self, key: Group) -> FutureRows:
        return self.infos[key].future if key in self.infos else NO_FUTURE_ROWS

    def series(self, key: Group) -> Series:
        """Its rows in this input, and those that its model has from earlier ones."""
        info, series = self.infos[key], Series()
        if self._models is not None and self._is_resumed and self.structure.clock:
            core = core_of(self._models.get(key if self.table.by else ()).regressor)
            own = {name: (info.steady or {}).get(name) for name in self.structure.series}
            series = remembered(core, self.structure.clock, own)
        series = series.updated(self.rows.series(key))
        return series if self._models is None else _without_strays(series, info.last_time)

    def qualify(self, key: Group, result: Result) -> Result:
        """Mark the result for a new series as a guess, if the model knows only other series."""
        n_learnt = self.infos[key].n_learnt if key in self.infos else 0
        if self.structure.series and n_learnt < _VALUES_FOR_A_SPREAD:
            return result._replace(has_unit=False, is_warm=False)
        return result

    def add(self, row: Row, result: Result | None = None) -> None:
        self._enter(row, result)
        if self._kept is None:
            return
        self._kept.append((row, result))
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

    def _look(self, kept: list[tuple[Row, Result | None]]) -> None:
        table, saved, rows = self.table, self._saved.structure, [row for row, _ in kept]
        series = None if table.by else saved.series
        if series == () and self._models is not None:
            series = layout_of(self._models.get(()).regressor).series
        # A column that the model is not given may still name the series.
        for name in [] if table.by else table.selection.unused_categories()[:_MOST_UNUSED]:
            level = table.choices.missing.level
            rows = [r._replace(x={name: level(r.cells.get(name)) or "", **r.x}) for r in rows]
        found = find_structure(rows, table.clock, series)
        if found.n_rows < saved.n_rows and (saved.series or not found.series):
            found = saved if saved.clock else saved._replace(clock=found.clock, tied=found.tied)
        if (found.series, found.clock) == (self.structure.series, self.structure.clock):
            self.structure = found
            return
        self._open(found)
        for entry in kept:
            self._enter(*entry)

    def _enter(self, row: Row, result: Result | None) -> None:
        key, time = self.key(row), self.time(row)
        if key not in self.infos:
            self.infos[key] = SeriesInfo(self.table.key_cells(row.cells, self.key_columns))
            if self.table.by and (warning := self._near.add(key)):
                warn(f"the groups {warning}.")
        info, self.seen[key] = self.infos[key], None
        if result := result and self.qualify(key, result):
            self.alarms.add(row, result)
            if row.y is not None and info.last_value is not None:
                for scores in self.pooled, self.scores[key]:
                    scores.add(row.y, info.last_value, result)
        if plot_points := self.plot_points(key):
            plot_points.add(time, row.y, result)
        info.add(row, time, is_new=result is not None)
        if self._keeps_rows or self.structure.series:
            self.rows.add(key, row, time)

    def plot_points(self, key: Group) -> PlotPoints | None:
        """Return a series' points to draw, if it is among the first, which are drawn."""
        if key not in self.plotted and len(self.plotted) < self._n_plotted:
            self.plotted[key] = PlotPoints()
        return self.plotted.get(key)
