"""`--horizon`: the rows that follow each series' last one."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from river_tpmoe.cli.errors import UsageError
from river_tpmoe.cli.ledger import Ledger
from river_tpmoe.cli.notices import note, warn
from river_tpmoe.cli.predictor import Predictor
from river_tpmoe.cli.summary import group_name
from river_tpmoe.cli.tracks import EPOCH, Time, Track, in_order, reading
from river_tpmoe.estimators.layout import has_unit, layout_of
from river_tpmoe.tables.notes import listed, quoted
from river_tpmoe.tables.table import Group, Row, Table
from river_tpmoe.time.schedule.future import Calendar, find_calendar

_TIED = 1 / 3  # with more rows tied than this, the next row need not have the next time
_FEWEST_TIMES = 4  # for a series' own calendar to go before that of all the series
_POOLED_TIMES = 2000


def _readings(track: Track) -> np.ndarray:
    return np.union1d(track.learnt_times.readings, track.asked_times.readings)


class Horizon:
    """Makes the future rows of the series that the input has."""

    def __init__(self, n_rows: int, table: Table, ledger: Ledger) -> None:
        self._n_rows = n_rows
        self._table = table
        self._ledger = ledger
        self._unknown = set(table.usage.features) - {ledger.structure.clock}
        self._varying: set[str] = set()
        self._undated: list[Group] = []
        self._guessed: list[Group] = []

    def rows(self, key: Group, model: Predictor) -> Iterator[Row]:
        """Yield each future row of a series."""
        track, clock = self._ledger.tracks[key], self._ledger.structure.clock
        x = {name: value for name, value in (track.steady or {}).items() if name != clock}
        self._varying |= self._unknown - x.keys()
        cells: dict[str, Any] = dict.fromkeys(self._table.names)
        cells.update(zip(self._ledger.key_columns, track.cells, strict=True))
        times = self._times(track, model) if clock else None
        if clock and not times:
            self._undated.append(key)
        if not track.n_learnt or not has_unit(model.regressor):
            self._guessed.append(key)
        for step in range(self._n_rows):
            row = Row(0, cells, x, None)
            if clock and times:
                time, written = times[step], self._table.cells_for(clock, times[step])
                numbers = dict.fromkeys(written, time) if isinstance(time, float) else {}
                row = Row(0, cells | written, {**x, clock: time}, None, numbers=numbers)
            yield row

    def report(self) -> None:
        ledger = self._ledger
        if varying := [name for name in self._table.usage.features if name in self._varying]:
            note(
                f"The future rows have no {listed(varying)}. To give such values, add rows with an "
                "empty target to the input."
            )
        if self._undated:
            which = "" if len(self._undated) == len(ledger.seen) else f" of {_named(self._undated)}"
            note(
                f"{quoted(ledger.structure.clock)} shows no step from row to row, so the future "
                f"rows{which} leave it empty."
            )
        if self._guessed:
            which = f" of {_named(self._guessed)}" if ledger.key_columns else ""
            warn(f"the target{which} has not had two different values, so the forecast is a guess.")

    def _times(self, track: Track, model: Predictor) -> list[Time] | None:
        known = [t.latest for t in (track.learnt_times, track.asked_times) if t.latest is not None]
        if not known:
            return None
        last, structure = max(known, key=in_order), self._ledger.structure
        dated = isinstance(last, dt.datetime)
        calendar = self._calendar(_readings(track), dated)
        if calendar is None:
            return None
        is_plain = structure.tied < _TIED and (dated or calendar.is_regular)
        if not is_plain and structure.clock != layout_of(model.regressor).clock:
            return None
        try:
            later = [float(calendar.after(reading(last), n + 1)) for n in range(self._n_rows)]
            if not isinstance(last, dt.datetime):
                return list(later)
            return [(EPOCH + dt.timedelta(seconds=s)).replace(tzinfo=last.tzinfo) for s in later]
        except (OverflowError, ValueError):
            raise UsageError(f"--horizon {self._n_rows} reaches beyond the year 9999") from None

    def _calendar(self, readings: np.ndarray, dated: bool) -> Calendar | None:
        """A series that is new, or has many gaps, keeps the calendar of them all."""
        own = find_calendar(readings, dated)
        if own and own.is_regular and len(readings) >= _FEWEST_TIMES:
            return own
        pooled = find_calendar(self._pooled_readings, dated)
        return pooled if own is None or (pooled and pooled.is_regular) else own

    @functools.cached_property
    def _pooled_readings(self) -> np.ndarray:
        every = np.concatenate([_readings(track) for track in self._ledger.tracks.values()])
        return np.unique(every)[-_POOLED_TIMES:]


def _named(keys: list[Group]) -> str:
    return listed([group_name(key) for key in keys])
