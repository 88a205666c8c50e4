"""Dates that come as numbers: 20190131, or separate year, month, day and hour features."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import entry
from river_tpmoe.time.cycles import DAY, first_day

#: The parts of a date, by the feature names that suggest each, as in `pandas.to_datetime`.
PART_NAMES = (
    ("year", "yr"),
    ("month", "mo", "mon", "mnth"),
    ("day", "dy"),
    ("hour", "hr"),
    ("minute", "min"),
)
_LOWEST, _HIGHEST = np.array([[1700, 1, 1, 0, 0], [2200, 12, 31, 24, 59]])
_SECONDS = np.array([DAY, 3600.0, 60.0])


def part_columns(columns: Mapping[Hashable, int]) -> tuple[int, ...]:
    """The columns named like a year, a month and any finer parts, or () without the first two."""
    named = {name.casefold(): column for name, column in columns.items() if isinstance(name, str)}
    found: list[int] = []
    for names in PART_NAMES:
        matches = [named[name] for name in names if name in named]
        if not matches:
            break
        found.append(matches[0])
    return tuple(found) if len(found) >= 2 else ()


@entry
def _write_seconds(parts: Floats, seconds: Floats) -> None:
    for i, row in enumerate(parts):
        valid = True
        for p, part in enumerate(row):
            valid &= _LOWEST[p] <= part <= _HIGHEST[p] and part == np.rint(part)
        months = 12.0 * row[0] + row[1] - 3.0
        seconds[i] = DAY * first_day(months) if valid else np.nan
        for p in range(2, len(row)):
            seconds[i] += _SECONDS[p - 2] * (row[p] - _LOWEST[p])
        if len(row) > 2 and row[2] > first_day(months + 1.0) - first_day(months):
            seconds[i] = np.nan


def from_parts(parts: Floats) -> Floats:
    """Seconds since 1970 for rows of year, month and so on. NaN where a row is no date."""
    seconds = np.empty(len(parts))
    _write_seconds(np.array(parts, float, order="C"), seconds)
    return seconds


def from_digits(values: Floats, n_parts: int) -> Floats:
    """The same for numbers written as YYYYMM, YYYYMMDD and so on, which have `n_parts` parts."""
    parts = values[:, None] / 100.0 ** np.arange(n_parts - 1, -1, -1)
    parts[:, :-1] = np.floor(parts[:, :-1])
    parts[:, 1:] %= 100.0
    return from_parts(parts)


def count_parts(values: Floats) -> int:
    """How many parts `values` have if they are all dates written as digits, and otherwise 0."""
    present = values[~np.isnan(values)]
    for n_parts in range(2, len(PART_NAMES) + 1) if len(present) else ():
        if _LOWEST[0] <= present[-1] // 100 ** (n_parts - 1) <= _HIGHEST[0]:
            return 0 if np.isnan(from_digits(present, n_parts)).any() else n_parts
    return 0
