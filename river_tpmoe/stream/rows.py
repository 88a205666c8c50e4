"""Turn rows of the history into rows of the design.

A design row depends only on the frame and on steps before it, never on its own target.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.jit import entry, inner
from river_tpmoe.model import Floats, Ints, Record, Records
from river_tpmoe.model import hyper as at
from river_tpmoe.stream.history import FIRST_RAW, OFFSET, TARGET, TIME, WEIGHT

#: How one feature is standardised.
COLUMN = np.dtype(
    [
        ("centre", "f8"),
        ("scale", "f8"),  # 0 while the feature has not varied; NaN while it is not in use
        ("bound", "f8"),  # standardised values are clipped here
        ("presence", "f8"),
    ]
)

#: What is measured about the stream as a whole.
MEASURES = np.dtype(
    [
        ("step", "i8"),  # when they were measured
        ("first", "i8"),  # the earliest step with a design row
        ("lookback", "i8"),  # how many steps before that a design row may read
        ("clock", "i8"),  # the feature that tells the time, or -1
        ("tick", "f8"),  # the usual step in time
        ("closure", "f8"),  # the ticks in a gap that recurs, or 0
        ("centre", "f8"),
        ("unit", "f8"),  # 0 while the target has not varied
        ("spread", "f8"),
        ("rounding", "f8"),
        ("periods", "f8", 2),  # in ticks, the shorter first; 0 if there is none
        ("weight", "f8"),  # of an ordinary row
        ("origin", "f8"),  # the time of tick 0
        ("snap", "f8"),  # a time this near to a whole tick is on it
        ("reach", "f8"),  # in ticks: the longest lead that is usual
        ("monthly", "i8", 2),  # whether each period is the calendar's month
        ("dated", "i8"),  # whether the clock is a date
        ("measured", "i8"),  # whether it may be a measurement as well, and so stays a feature
        ("solar", "i8"),  # whether the day follows UTC, and not the rows' own zones
        ("new_zone", "i8"),  # the step at which the latest new offset from UTC came
        ("series", "i8", 2),  # the features that tell series apart, or -1
    ]
)

#: How many past cycles each seasonal profile averages; the last is of the longer period.
CYCLES = (1, 8, 4)
RUN = 6  # this many wild values in a row are a new scale, not outliers
_WILD_CHANGE = 10.0  # units
# A past cycle's change counts if within this many units a tick of the median, or of 0 if there
# are too few cycles for a median.
_NEAR_MEDIAN, _NEAR_ZERO = 3.0, 10.0
_WIDEST_WEIGHT = 1e9  # times an ordinary row's, either way; beyond it nothing would change
#: A row with less than this share of an ordinary one's weight is not searched for seasons.
FAINT = 0.02
_FARTHEST, _LONGEST_LEAD = 1e15, 1e6  # ticks
_ANCHORS = 4  # a row is placed by the nearest of this many before it, so a stray time does no harm
# A number that goes back this many ticks, and this many times the usual lead, has wrapped round.
_WRAP, _WRAP_REACHES = 128.0, 4.0
_BRIDGED_PART = 4  # of a period: the longest gap in a past cycle that is interpolated
_ZONE_ROWS = 64  # an offset from UTC that none of this many rows had is new


class Past(NamedTuple):
    """The rows that seasons are read from, in order of time."""

    span: Ints  # (2,): how many they are, and the next step to join them
    ticks: Floats
    targets: Floats
    changes: Floats  # working space


def new_past(size: int) -> Past:
    """Room for `size` rows."""
    return Past(np.zeros(2, np.int64), np.zeros(size), np.zeros(size), np.zeros(max(CYCLES)))


@inner
def relative_weight(weight: Any, ordinary: float) -> Any:
    """A weight, or an array of them, as the experts use it."""
    return np.minimum(np.maximum(weight / ordinary, 1.0 / _WIDEST_WEIGHT), _WIDEST_WEIGHT)


@inner
def tick_of(measures: Record, time: Any, offset: Any) -> Any:
    """A time in ticks, or an array of them."""
    local = measures["dated"] * (1 - measures["solar"])
    tick = (time + local * offset - measures["origin"]) / measures["tick"]
    tick = np.minimum(np.maximum(tick, -_FARTHEST), _FARTHEST)
    off_grid = tick - np.rint(tick)
    return np.rint(tick) + off_grid * (np.abs(off_grid) >= measures["snap"])


@inner
def _tick_at(history: Floats, measures: Record, step: int) -> float:
    row = history[step % len(history)]
    return tick_of(measures, row[TIME], row[OFFSET])


@inner
def _extend(past: Past, history: Floats, measures: Record, stop: int) -> None:
    """Insert the steps before `stop`."""
    for step in range(past.span[1], stop):
        past.span[1] = step + 1
        if history[step % len(history), WEIGHT] < FAINT * measures.weight:
            continue
        place, tick = past.span[0], _tick_at(history, measures, step)
        while place and past.ticks[place - 1] > tick:
            past.ticks[place], past.targets[place] = past.ticks[place - 1], past.targets[place - 1]
            place -= 1
        past.ticks[place], past.targets[place] = tick, history[step % len(history), TARGET]
        past.span[0] += 1


@inner
def _target_at(past: Past, tick: float, widest: float) -> float:
    """Interpolated between the rows on either side, unless they are over `widest` apart."""
    low, high = -1, past.span[0]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if past.ticks[middle] <= tick else (low, middle)
    if low >= 0 and past.ticks[low] == tick:
        return past.targets[low]
    if low < 0 or high == past.span[0] or past.ticks[high] - past.ticks[low] > widest:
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
def basis_period(measures: Record, basis: int) -> float:
    """0 if that seasonal profile is not in use. Interleaved series have none in common."""
    which = int(basis == len(CYCLES) - 1)
    unused = measures["monthly"][which] or measures["series"][0] >= 0 or not measures["unit"]
    return 0.0 if unused else measures["periods"][which]


@inner
def _drift_lead(measures: Record, lead: float) -> float:
    """How far the level drifts over a lead. It waits during a closure, while seasons go on."""
    if not measures.dated and lead < -max(_WRAP, _WRAP_REACHES * measures.reach):
        return 1.0
    if 0.0 < 0.75 * measures.closure <= abs(lead):
        closures = max(math.floor(abs(lead) / measures.closure + 0.25), 1.0)
        return math.copysign(max(abs(lead) - closures * measures.closure, 0.0) + 3.0, lead)
    return min(max(lead, -_LONGEST_LEAD), _LONGEST_LEAD)


@inner
def _write_time(history: Floats, measures: Record, past: Past, design: Floats, step: int) -> float:
    """Write a row's tick and seasonal profiles, and return its lead."""
    row, now = design[step % len(design)], _tick_at(history, measures, step)
    anchor, before = step - 1, math.inf
    for earlier in range(step - 1, max(step - 1 - _ANCHORS, measures.first - 1), -1):
        tick = _tick_at(history, measures, earlier)
        if abs(now - tick) < abs(now - before):
            anchor, before = earlier, tick
    known, lead = design[anchor % len(design)], _drift_lead(measures, now - before)
    row[at.TICK] = known[at.TICK] + lead if step > measures.first else 0.0
    for b in range(len(CYCLES)):
        row[at.FIRST_BASIS + b], period = 0.0, basis_period(measures, b)
        if period and step > measures.first:
            _extend(past, history, measures, step)
            change = _seasonal_change(past, measures.unit, before, now, period, CYCLES[b])
            row[at.FIRST_BASIS + b] = known[at.FIRST_BASIS + b] + change
    return lead if step > measures.first else 1.0


@entry
def write_rows(
    history: Floats,
    frame: Records,
    columns: Records,
    past: Past,
    design: Floats,
    start: int,
    stop: int,
) -> float:
    """Write the design for some steps. Returns the last one's lead, in ticks, on those before."""
    measures, lead = frame[0], 1.0
    if start == measures.first:
        past.span[0], past.span[1] = 0, max(start - measures.lookback, 0)
    for step in range(start, stop):
        raw, row = history[step % len(history)], design[step % len(design)]
        row[at.TARGET], row[at.WEIGHT] = raw[TARGET], relative_weight(raw[WEIGHT], measures.weight)
        lead = _write_time(history, measures, past, design, step)
        for d, column in enumerate(columns):
            value = raw[FIRST_RAW + d] - column.centre
            if column.scale > 0.0:
                value /= column.scale
                if abs(value) > column.bound:
                    value = math.copysign(column.bound, value)
            elif not math.isnan(value):
                value = column.scale
            row[at.FIRST_FEATURE + d] = value
    return lead


@inner
def _time_has_turned(history: Floats, measures: Record, step: int) -> bool:
    """Whether the zone is new, or a number that had always risen has gone back."""
    last, before = history[(step - 1) % len(history)], history[(step - 2) % len(history)]
    if not measures.dated:
        back = (before[TIME] - last[TIME]) / measures.tick
        return back > _WRAP_REACHES * measures.reach
    for earlier in range(step - 2, max(step - 2 - _ZONE_ROWS, -1), -1):
        if history[earlier % len(history), OFFSET] == last[OFFSET]:
            return False
    return True


@entry
def is_outgrown(history: Floats, frame: Records, columns: Records, step: int, scaled: bool) -> bool:
    """Whether the latest steps show that the frame no longer fits."""
    size, measures = len(history), frame[0]
    if measures.clock >= 0 and _time_has_turned(history, measures, step):
        return True
    if not scaled:
        return False
    if measures.unit == 0.0 and history[(step - 1) % size, TARGET] != measures.centre:
        return True
    if step - measures.step < RUN:
        return False
    wild = 0
    for earlier in range(step - RUN, step):
        change = history[earlier % size, TARGET] - history[(earlier - 1) % size, TARGET]
        wild += abs(change) > _WILD_CHANGE * measures.unit and measures.series[0] < 0
    for d, column in enumerate(columns):
        run = 0
        while run < RUN and d != measures.clock:
            value = history[(step - 1 - run) % size, FIRST_RAW + d]
            returned = column.presence == 0.0 and column.scale > 0.0
            expected = abs(value - column.centre) <= column.bound * column.scale and not returned
            if math.isnan(value) or expected:
                break
            run += 1
        wild = max(wild, run)
    return wild == RUN
