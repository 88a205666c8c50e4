"""Turn rows of the history into rows of the design, which is what the clusters see.

A design row depends only on the measurement and on rows before it, never on its own target. The
design is a ring, in which the filter's step `t` is row `t % len(design)`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.inputs import history
from river_tpmoe.inputs.lags import ANCHORS
from river_tpmoe.inputs.state import Data
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import entry, inner
from river_tpmoe.time.timing import FAINT, elapsed, tick_of

#: How many past cycles each seasonal profile averages; the last is of the longer period.
CYCLES = (1, 8, 4)
# A past cycle's change counts if within this many units a tick of the median, or of 0 if there
# are too few cycles for a median.
_NEAR_MEDIAN, _NEAR_ZERO = 3.0, 10.0
_BRIDGED_PART = 4  # of a period: the longest gap in a past cycle that is interpolated

#: Places in the history, but for `shift`.
SPAN = np.dtype(
    [
        ("shift", "i8"),  # from a place in the history to the filter's step
        ("first", "i8"),  # the earliest that has a design row
        ("next", "i8"),  # to join the rows that seasons are read from
        ("size", "i8"),  # of those
    ]
)


class Past(NamedTuple):
    """The rows that seasons are read from, in order of time."""

    span: Records  # (1,) of SPAN
    ticks: Floats
    targets: Floats
    changes: Floats  # working space


def new_past(size: int, shift: int, first: int, earliest: int) -> Past:
    """Room for `size` rows, from the place `earliest`."""
    span = np.array([(shift, first, earliest, 0)], SPAN)
    return Past(span, np.zeros(size), np.zeros(size), np.zeros(max(CYCLES)))


@inner
def _tick_at(data: Data, place: int) -> float:
    return tick_of(data.timing[0], data.rows[place, history.TIME], data.rows[place, history.OFFSET])


@inner
def _extend(past: Past, data: Data, stop: int) -> None:
    """Insert the rows before the place `stop`."""
    span = past.span[0]
    for place in range(span.next, stop):
        span.next = place + 1
        if data.rows[place, history.WEIGHT] < FAINT * data.units[0].weight:
            continue
        i, tick = span.size, _tick_at(data, place)
        while i and past.ticks[i - 1] > tick:
            past.ticks[i], past.targets[i] = past.ticks[i - 1], past.targets[i - 1]
            i -= 1
        past.ticks[i], past.targets[i] = tick, data.rows[place, history.TARGET]
        span.size += 1


@inner
def _target_at(past: Past, tick: float, widest: float) -> float:
    """Interpolated between the rows on either side, unless they are over `widest` apart."""
    low, high = -1, past.span[0].size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if past.ticks[middle] <= tick else (low, middle)
    if low >= 0 and past.ticks[low] == tick:
        return past.targets[low]
    if low < 0 or high == past.span[0].size or past.ticks[high] - past.ticks[low] > widest:
        return math.nan
    part = (tick - past.ticks[low]) / (past.ticks[high] - past.ticks[low])
    return past.targets[low] + part * (past.targets[high] - past.targets[low])


@inner
def _seasonal_change(
    past: Past, unit: float, before: float, now: float, period: float, cycles: int
) -> float:
    """How the target moved over this part of earlier cycles, in units, outliers aside."""
    nearest, changes, n = max(math.ceil((now - before) / period), 1), past.changes, 0
    widest = 2.0 + period / _BRIDGED_PART
    for cycle in range(nearest, nearest + cycles):
        change = _target_at(past, now - cycle * period, widest)
        change -= _target_at(past, before - cycle * period, widest)
        if math.isnan(change):
            continue
        change = min(max(change / unit, -1e3), 1e3)
        place = n
        while place and changes[place - 1] > change:
            changes[place] = changes[place - 1]
            place -= 1
        changes[place] = change
        n += 1
    if n == 0:
        return 0.0
    median = 0.5 * (changes[(n - 1) // 2] + changes[n // 2]) if n > 2 else 0.0
    reach = (_NEAR_MEDIAN if n > 2 else _NEAR_ZERO) * max(abs(now - before), 1.0)
    total = 0.0
    for change in changes[:n]:
        total += change if abs(change - median) <= reach else median
    return total / n


@inner
def basis_period(timing: Record, unit: float, basis: int) -> float:
    """0 if that seasonal profile is not in use. Interleaved series have none in common."""
    which = int(basis == len(CYCLES) - 1)
    unused = timing["monthly"][which] or timing["series"][0] >= 0 or not unit
    return 0.0 if unused else timing["periods"][which]


@inner
def _write_time(data: Data, past: Past, design: Floats, place: int, now: float) -> float:
    """Write a row's tick and seasonal profiles, and return its lead."""
    span, timing, unit = past.span[0], data.timing[0], data.units[0].unit
    row = design[(place + span.shift) % len(design)]
    anchor, before = place - 1, math.inf
    for earlier in range(place - 1, max(place - 1 - ANCHORS, span.first - 1), -1):
        tick = _tick_at(data, earlier)
        if abs(now - tick) < abs(now - before):
            anchor, before = earlier, tick
    known, lead = design[(anchor + span.shift) % len(design)], elapsed(timing, now - before)
    row[at.TICK] = known[at.TICK] + lead if place > span.first else 0.0
    for b in range(len(CYCLES)):
        row[at.FIRST_BASIS + b], period = 0.0, basis_period(timing, unit, b)
        if period and place > span.first:
            _extend(past, data, place)
            change = _seasonal_change(past, unit, before, now, period, CYCLES[b])
            row[at.FIRST_BASIS + b] = known[at.FIRST_BASIS + b] + change
    return lead if place > span.first else 1.0


@entry
def write_rows(data: Data, past: Past, design: Floats, start: int, rows: Floats) -> float:
    """Write the design for rows at the places from `start` on. Returns the last one's lead."""
    lead = 1.0
    for place, raw in enumerate(rows, start):
        row = design[(place + past.span[0].shift) % len(design)]
        row[at.TARGET] = raw[history.TARGET]
        row[at.WEIGHT] = history.relative_weight(raw[history.WEIGHT], data.units[0].weight)
        now = tick_of(data.timing[0], raw[history.TIME], raw[history.OFFSET])
        lead = _write_time(data, past, design, place, now)
        for d, column in enumerate(data.columns):
            value = raw[history.FIRST_FEATURE + d] - column.centre
            if column.scale > 0.0:
                value /= column.scale
                if abs(value) > column.bound:
                    value = math.copysign(column.bound, value)
            elif not math.isnan(value):
                value = column.scale
            row[at.FIRST_FEATURE + d] = value
    return lead
