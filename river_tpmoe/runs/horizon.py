"""`--horizon`: the rows that follow each series' last one."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.files.notes import listed, quoted
from river_tpmoe.files.output.times import TimeWriter
from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.keyed.holidays import with_holiday
from river_tpmoe.keyed.names import key_name
from river_tpmoe.keyed.predictor import Entry, Result
from river_tpmoe.keyed.times import (
    MOST_TIMES,
    Time,
    choose_calendar,
    in_order,
    times_after,
    times_in_zone,
)
from river_tpmoe.runs.errors import BadChoice
from river_tpmoe.runs.notices import note, warn
from river_tpmoe.runs.series import SeriesInfo
from river_tpmoe.runs.tracker import Tracker

# If more rows than this share their time with the row before, the next time is unknown.
_TIED = 1 / 3


def _readings(info: SeriesInfo) -> np.ndarray:
    return np.union1d(info.learnt_times.readings, info.future_times.readings)


class Horizon:
    """Makes the future rows of the series that the input has."""

    def __init__(self, n_rows: int, table: Table, tracker: Tracker, holidays: str | None) -> None:
        self._n_rows = n_rows
        self._holidays = holidays
        self._table = table
        self._tracker = tracker
        self._writer = TimeWriter(table, tracker.structure.clock or table.target)
        self._unknown = set(table.selection.usage().features) - {tracker.structure.clock}
        self._varying: set[str] = set()
        self._undated: list[Group] = []
        self._guessed: list[Group] = []

    def rows(self, key: Group, model: Callable[[], Entry]) -> Iterator[Row]:
        """Yield each future row of a series. `model` gives its model, which is rarely needed."""
        info, clock = self._tracker.infos[key], self._tracker.structure.clock
        x = {name: value for name, value in (info.steady or {}).items() if name != clock}
        self._varying |= self._unknown - x.keys()
        cells: dict[str, Any] = dict.fromkeys(self._table.names)
        cells.update(zip(self._tracker.key_columns, info.cells, strict=True))
        times = self._times(info, model) if clock else None
        if clock and not times:
            self._undated.append(key)
        for step in range(self._n_rows):
            row = Row(0, cells, x, None)
            if clock and times:
                time, written = times[step], self._writer.cells_for(times[step])
                numbers = dict.fromkeys(written, time) if isinstance(time, float) else {}
                own = with_holiday({**x, clock: time}, time, self._holidays)
                row = Row(0, cells | written, own, None, numbers=numbers)
            yield row

    def check(self, key: Group, result: Result) -> None:
        """Take note of a series whose forecast is a guess."""
        if not (self._tracker.infos[key].n_learnt and result.has_unit):
            self._guessed.append(key)

    def report(self) -> None:
        tracker = self._tracker
        if varying := [
            name for name in self._table.selection.usage().features if name in self._varying
        ]:
            note(
                f"The future rows have no {listed(varying)}. To give such values, add rows with an "
                "empty target to the input."
            )
        if not tracker.structure.clock:
            note("No feature tells the time, so the future rows have none. --time names a column.")
        if self._undated:
            which = (
                "" if len(self._undated) == len(tracker.seen) else f" of {_named(self._undated)}"
            )
            note(
                f"{quoted(tracker.structure.clock)} shows no step from row to row, so the future "
                f"rows{which} leave it empty."
            )
        if self._guessed:
            which = f" of {_named(self._guessed)}" if tracker.key_columns else ""
            warn(f"the target{which} has not had two different values, so the forecast is a guess.")

    def _times(self, info: SeriesInfo, model: Callable[[], Entry]) -> list[Time] | None:
        known = [t.latest for t in (info.learnt_times, info.future_times) if t.latest is not None]
        if not known:
            return None
        last, structure = max(known, key=in_order), self._tracker.structure
        dated = isinstance(last, dt.datetime)
        calendar = choose_calendar(_readings(info), self._pooled_readings, dated)
        if calendar is None:
            return None
        is_plain = structure.tied < _TIED and (dated or calendar.is_regular)
        if not is_plain and structure.clock != layout_of(model().regressor).clock:
            return None
        zone = self._table.source.zones.get(self._table.column_of(structure.clock or ""))
        try:
            if isinstance(last, dt.datetime) and zone:
                return times_in_zone(last, _readings(info), calendar, self._n_rows, zone)
            return times_after(last, calendar, self._n_rows)
        except OverflowError:
            raise BadChoice(f"--horizon {self._n_rows} reaches beyond the year 9999") from None

    @functools.cached_property
    def _pooled_readings(self) -> np.ndarray:
        every = np.concatenate([_readings(info) for info in self._tracker.infos.values()])
        return np.unique(every)[-MOST_TIMES:]


def _named(keys: list[Group]) -> str:
    return listed([key_name(key) for key in keys])
