"""Times without a row: are they zeros, as in a list of sales, or unknown, as in a sensor's log?

They are the times of the table's own calendar, so a regular closure is none of them.
"""

from __future__ import annotations

import collections
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from river_tpmoe.inputs.series import MOST_ROWS, Series
from river_tpmoe.panel.times import MOST_TIMES
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.cycles import DAY
from river_tpmoe.time.schedule import find_schedule
from river_tpmoe.time.schedule.future import since_last_change
from river_tpmoe.time.schedule.months import on_one_day

Missing = Literal["auto", 0] | None

_OFF_GRID, _ON_GRID = 1e-3, 0.98  # of a step; the share of gaps that must be whole steps
_USUAL = 0.1  # the share of gaps that must be one step
_SPARSEST = 50  # times on the grid for each that has a row
_SHOWN = 0.02  # as a share of the times without a row: so many zeros show that zeros are listed
_EXPLAINED = 0.2  # of those times, which the small counts must lead one to expect as zeros
_MATERIAL = 0.1  # the share of all times from which the choice changes the forecast much
_STEADY = 4.0  # a level of so many usual changes does not fall to zero and come back
_THURSDAY = 3  # the weekday of 1 January 1970


class Undecided(ValueError):
    """The rows cannot tell. The text lacks the names of the choices."""


class Grid(NamedTuple):
    """All the times at which a table could have a row."""

    readings: Floats
    offsets: Floats


class Verdict(NamedTuple):
    """`zeros` has the times that count as 0 where a series lacks them, if any do."""

    zeros: Grid | None = None
    text: str = ""  # what was chosen, and why
    is_material: bool = False


def _equal_steps(readings: Floats, dated: bool) -> Floats:
    """In the longest gap of which nearly all others are multiples, if there is one.

    One that is rare and no day is only the precision of irregular times.
    """
    gaps = np.diff(readings)
    sizes, counts = np.unique(gaps, return_counts=True)
    for step in sorted([sizes[0], *sizes[np.argsort(-counts)[:8]]], reverse=True):
        steps = gaps / step
        is_whole = (np.abs(steps - np.rint(steps)) <= _OFF_GRID) & (steps > 0.5)
        is_step = (dated and step >= DAY) or np.mean(steps < 1.5) >= _USUAL
        if is_step and is_whole.mean() >= _ON_GRID and steps.sum() <= _SPARSEST * len(readings):
            n_absent = np.where(is_whole, np.rint(steps) - 1, 0).astype(np.int64)
            within = np.arange(n_absent.sum()) - np.repeat(n_absent.cumsum() - n_absent, n_absent)
            return np.repeat(readings[:-1], n_absent) + step * (within + 1)
    return np.zeros(0)


def _is_closed(times: Floats, readings: Floats) -> np.ndarray:
    """For too few rows to prove a schedule: a time of day, or a weekend's day, that none has."""
    weekdays, seen = ((own // DAY + _THURSDAY) % 7 for own in (times, readings))
    is_weekend = (weekdays >= 5) & ~np.isin(weekdays, seen)
    return is_weekend | ~np.isin(times % DAY, readings % DAY)


def _in_no_series(readings: Floats, dated: bool) -> Floats:
    """The times of the calendar that lie between some distinct readings."""
    latest = since_last_change(readings[-MOST_TIMES:], dated)
    schedule = find_schedule(latest, dated) or (on_one_day(latest) if dated else None)
    if schedule is None:
        absent = _equal_steps(readings, dated)
        return absent[~_is_closed(absent, readings)] if dated else absent
    found: list[float] = []
    is_current = len(latest) == len(readings[-MOST_TIMES:])  # or else the calendar has changed
    known = readings if is_current else latest
    for time, end in zip(known[:-1].tolist(), known[1:].tolist(), strict=True):
        slack = _OFF_GRID * (schedule.after(time, 1) - time)
        while (time := schedule.after(time, 1)) < end - slack and len(found) < MOST_ROWS:
            found.append(time)
    return np.array(found)


def find_grid(table: Iterable[Series]) -> Grid:
    """The distinct times of all rows."""
    stamps, parts = np.zeros((2, 0)), []
    for series in table:
        parts.append([series.readings, series.offsets])
        if len(parts) >= MOST_TIMES // 8:
            stamps, parts = _distinct(np.hstack([stamps, *parts])), []
    return Grid(*_distinct(np.hstack([stamps, *parts])))


def _distinct(stamps: Floats) -> Floats:
    return stamps[:, np.unique(stamps[0], return_index=True)[1][-MOST_ROWS:]]


def _completed(rows: Grid, dated: bool) -> Grid:
    readings = np.union1d(rows.readings, _in_no_series(rows.readings, dated))[-MOST_ROWS:]
    return Grid(readings, rows.offsets[np.searchsorted(rows.readings, readings, "right") - 1])


def _absent(series: Series, grid: Grid) -> Series:
    """Zeros at the times that a series lacks, from its first row on."""
    lacks = (grid.readings > series.readings[0]) & ~np.isin(grid.readings, series.readings)
    times = grid.readings - grid.offsets
    lacks &= ~np.isin(times, np.append(series.times, series.blanks))
    return Series(times[lacks], grid.offsets[lacks], np.zeros(lacks.sum()))


def with_zeros(series: Series, grid: Grid | None) -> Series:
    """A zero has the features of the row before it, so that their absence does not give it away."""
    if grid is None or not (zeros := _absent(series, grid)).size:
        return series
    before = series.take(np.searchsorted(series.times, zeros.times, "right") - 1)
    whole = series.then(zeros._replace(features=before.features))
    return whole.take(np.argsort(whole.times, kind="stable"))


def _evidence(series: Series, grid: Grid) -> dict[str, float]:
    """Counts of a series' rows and of the gaps between them."""
    y, absent = series.targets, _absent(series, grid).times
    n_absent = int(np.sum(absent < series.times[-1]))
    if not n_absent:
        return {"rows": len(y), "zeros": int(np.sum(y <= 0.0))}
    # Counts may come in packs. Ones and twos tell how many zeros to expect (Chao 1984).
    counts = y / y.min() if y.min() > 0.0 and np.ptp(y) else y
    ones, twos = np.sum(counts == 1.0), np.sum(counts == 2.0)
    is_count = np.allclose(counts, np.rint(counts)) and (y.min() == 1.0 or ones > 1)
    return {
        "rows": len(y),
        "absent": n_absent,
        "scattered": n_absent - np.bincount(np.searchsorted(series.times, absent[:n_absent])).max(),
        "zeros": np.sum(y <= 0.0),
        "expected": is_count * min(ones**2 / (twos + 1.0), n_absent),
        "steady": n_absent * (np.median(y) > _STEADY * np.median(np.abs(np.diff(y)))),
    }


def judge(missing: Missing, table: Iterable[Series], rows: Grid, dated: bool) -> Verdict:
    """Choose for a whole table, whose times `find_grid` gave."""
    if missing is None or len(rows.readings) < 2:
        return Verdict()
    grid, total = _completed(rows, dated), collections.Counter[str]()
    if missing == 0:
        return Verdict(grid)
    for series in table:
        total.update(_evidence(series, grid))
    if not (absent := total["absent"]):
        return Verdict()
    share = absent / (absent + total["rows"])
    found = f"{absent:,} times within the series have no row ({share:.0%} of all)"
    if total["zeros"] > _SHOWN * absent:
        reason = "the table lists its zeros"
    elif total["expected"] >= _EXPLAINED * absent:
        why = "the targets are small counts that never show a 0"
        return Verdict(grid, f"{found}. They count as 0, since {why}", True)
    elif total["scattered"] < _MATERIAL * (total["scattered"] + total["rows"]):
        reason = "they are few, or in one stretch"
    elif 2 * total["steady"] > absent:
        reason = "the targets stay far from 0"
    else:
        raise Undecided(f"{found}, and the targets do not show whether those are zeros")
    return Verdict(None, f"{found}. They count as unknown, since {reason}", share >= _MATERIAL)
