"""How a column of numbers is standardised, whatever its units and its outliers."""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import entry, inner

COLUMN = np.dtype(
    [
        ("centre", "f8"),
        ("scale", "f8"),  # 0 if the values are all equal, and NaN if there are none
        ("bound", "f8"),  # standardised values are clipped to this
        ("presence", "f8"),  # the share of rows that have a value
    ]
)

_BEYOND = 2.0  # a value counts as at most this many ranges outside the range


@inner
def count_values(ordered: Floats) -> int:
    """How many of the sorted values are not NaN."""
    n = len(ordered)
    while n and math.isnan(ordered[n - 1]):
        n -= 1
    return n


@inner
def _locate(column: Record, ordered: Floats, tail: int) -> None:
    low, high = ordered[tail], ordered[len(ordered) - 1 - tail]
    if low == high:  # the values of a rare flag are not outliers: they are all that it has
        low, high = ordered[0], ordered[len(ordered) - 1]
    column.centre, column.scale, column.bound = low, 0.0, 0.0
    if low == high:
        return
    first = second = 0.0
    for value in ordered:
        share = min(max((value - low) / (high - low), -_BEYOND), 1.0 + _BEYOND)
        first, second = first + share, second + share * share
    mean = first / len(ordered)
    deviation = math.sqrt(second / len(ordered) - mean * mean)
    column.centre, column.scale = low + mean * (high - low), deviation * (high - low)
    column.bound = max(mean, 1.0 - mean) / deviation


@entry
def _measure(columns: Records, ordered: Floats, tail_part: int) -> None:
    for c, column in enumerate(columns):
        n = count_values(ordered[c])
        column.presence, column.scale = n / max(ordered.shape[1], 1), math.nan
        if n:
            _locate(column, ordered[c, :n], (n + tail_part // 2) // tail_part)


def sort_columns(values: Floats) -> Floats:
    """Each column of `values` as a row, sorted, with NaN last."""
    ordered = np.array(values.T, order="C")
    ordered.sort()
    return ordered


def measure_columns(ordered: Floats, tail_part: int) -> Records:
    """The mean and standard deviation of each row of `sort_columns`, with outliers pulled in.

    A column's range leaves out 1 / `tail_part` of its values at each end, and `bound` is the
    standardised value of the farther end.
    """
    columns = np.zeros(len(ordered), COLUMN)
    _measure(columns, ordered, tail_part)
    return columns


@inner
def standardise(column: Record, value: float) -> float:
    """A value of a column that has varied, in clipped standard deviations from its centre."""
    return min(max((value - column.centre) / column.scale, -column.bound), column.bound)
