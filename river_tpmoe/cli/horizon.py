"""`--horizon`: the rows that follow each series' last one."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta

from river_tpmoe.cli.errors import UsageError
from river_tpmoe.cli.ledger import Ledger
from river_tpmoe.cli.notices import note, warn
from river_tpmoe.cli.predictor import Predictor
from river_tpmoe.cli.summary import group_name
from river_tpmoe.cli.tracks import EPOCH, Time, Track, in_order, reading
from river_tpmoe.layout import has_unit, layout_of
from river_tpmoe.schedule import find_schedule
from river_tpmoe.tables.notes import listed, quoted
from river_tpmoe.tables.table import Group, Row, Table

_TIED = 1 / 3  # with more rows tied than this, the next row need not have the next time
_NEAR = 0.1  # of a step, by which gaps that count as equal may differ
_REGULAR, _COMMON = 0.6, 0.25  # the share of gaps that are equal, and that make one the usual gap
_FEWEST_TIMES = 4  # for a series' own calendar to go before that of all the series
_POOLED_TIMES = 2000
_LAST_DAY = 31
_MONTHS = 12


class Calendar(NamedTuple):
    after: Callable[[float, int], float]  # the reading so many steps after another
    is_regular: bool = True


def find_calendar(readings: np.ndarray, dated: bool) -> Calendar | None:
    """Return how sorted, distinct readings go on, unless there is only one.

    >>> find_calendar(np.array([2000.0, 2005.0, 2010.0]), dated=False).after(2010.0, 2)
    2020.0
    """
    if len(readings) < 2:
        return None
    if schedule := find_schedule(readings, dated):
        return Calendar(schedule.after)
    if dated and (monthly := _few_months(readings)):
        return monthly
    gaps = np.diff(readings)
    sizes, counts = np.unique(gaps, return_counts=True)
    is_common = counts.max() >= max(_COMMON * len(gaps), 2)
    step = sizes[counts.argmax()] if is_common else np.quantile(gaps, 0.5, method="lower")
    near = gaps[np.abs(gaps - step) <= _NEAR * step]
    if (near != np.rint(near)).any():
        step = near.mean()  # the readings are rounded, as twelfths of a year are
    return Calendar(lambda last, n: last + n * float(step), len(near) >= _REGULAR * len(gaps))


def _few_months(readings: np.ndarray) -> Calendar | None:
    """Months or years, too few for a schedule, that all fall on one day or at the month's end."""
    dates = [EPOCH + dt.timedelta(seconds=seconds) for seconds in readings[-_FEWEST_TIMES:]]
    at_ends = all(date == date + relativedelta(day=_LAST_DAY) for date in dates)
    if len({(at_ends or date.day, date.time()) for date in dates}) > 1:
        return None
    stride = int(np.gcd.reduce(np.diff([date.year * _MONTHS + date.month for date in dates])))

    def after(last: float, n: int) -> float:
        later = relativedelta(months=n * stride, day=_LAST_DAY if at_ends else None)
        return reading(EPOCH + dt.timedelta(seconds=last) + later)

    return Calendar(after)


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

    def rows(self, key: Group, model: Predictor) -> Iterator[tuple[Row, int]]:
        """Yield each future row of a series, and how many steps ahead it lies."""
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
            yield row, track.n_asked + step + 1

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
