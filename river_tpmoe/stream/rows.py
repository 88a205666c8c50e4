"""Turn rows of the history into rows of the design.

The history has the tick, the target, the weight and the raw features of each step, in a ring: step
`t` is row `t % len(history)`. A design row depends only on the frame and on steps before it, never
on its own target.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.jit import entry, inner
from river_tpmoe.model import Floats, Record, Records
from river_tpmoe.model.hyper import FIRST_BASIS, FIRST_FEATURE, TARGET, TICK, WEIGHT

FIRST_RAW = 3  # the history's first feature column
LONGEST_GAP = 1e6  # ticks
FARTHEST_PAST = 128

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
        ("lookback", "i8"),  # how many steps before itself a row may read
        ("clock", "i8"),  # the feature that tells the time, or -1
        ("tick", "f8"),  # that feature's usual step
        ("closure", "f8"),  # the ticks in a gap that recurs, or 0
        ("centre", "f8"),
        ("unit", "f8"),  # 0 while the target has not varied
        ("spread", "f8"),
        ("rounding", "f8"),
        ("period", "i8"),
        ("long_period", "i8"),  # a multiple of `period`, such as the week to its day
        ("weight", "f8"),  # of an ordinary row
    ]
)

#: How many past cycles each seasonal profile averages; the last is of the long period.
CYCLES = (1, 8, 4)
RUN = 6  # this many wild values in a row are a new scale, not outliers
_WILD_CHANGE = 10.0  # units
# A past cycle's change counts if within this many units a tick of the median, or of 0 if there
# are too few cycles for a median.
_NEAR_MEDIAN, _NEAR_ZERO = 3.0, 10.0
_WIDEST_WEIGHT = 1e9  # times an ordinary row's, either way; beyond it nothing would change
_CLOCK_SEARCH = 64  # rows back, for one that tells the time


@inner
def relative_weight(weight: float, ordinary: float) -> float:
    """A row's weight as the experts use it."""
    return min(max(weight / ordinary, 1.0 / _WIDEST_WEIGHT), _WIDEST_WEIGHT)


@inner
def _ticks_ahead(history: Floats, measures: Record, step: int) -> float:
    """How far `step` lies after the step before, by the clock feature if it has one."""
    size, column = len(history), FIRST_RAW + measures.clock
    now = history[step % size, column] if measures.clock >= 0 else math.nan
    if not math.isnan(now):
        for earlier in range(step - 1, max(step - _CLOCK_SEARCH, -1), -1):
            then = history[earlier % size]
            if not math.isnan(then[column]):
                ticks = min(max((now - then[column]) / measures.tick, -LONGEST_GAP), LONGEST_GAP)
                return then[TICK] + math.floor(ticks + 0.5) - history[(step - 1) % size, TICK]
    return math.nan


@inner
def _target_at(history: Floats, first: int, last: int, tick: float) -> float:
    """The target of the latest step in `first` to `last` that is not after `tick`."""
    size = len(history)
    if history[first % size, TICK] > tick:
        return math.nan
    first = max(first, min(last, last - int(history[last % size, TICK] - tick)))
    while first < last and history[first % size, TICK] != tick:
        middle = (first + last + 1) // 2
        if history[middle % size, TICK] <= tick:
            first = middle
        else:
            last = middle - 1
    return history[first % size, TARGET]


@inner
def _seasonal_change(
    history: Floats, measures: Record, step: int, period: int, cycles: int, changes: Floats
) -> float:
    """How the target moved over this part of earlier cycles, in units, outliers aside."""
    now, before = history[step % len(history), TICK], history[(step - 1) % len(history), TICK]
    first = max(step - measures.lookback, 0)
    nearest = max(math.ceil((now - before) / period), 1)
    n = 0
    for cycle in range(nearest, nearest + cycles):
        change = _target_at(history, first, step - 1, now - cycle * period)
        change -= _target_at(history, first, step - 1, before - cycle * period)
        if math.isnan(change):
            break
        change = min(max(change / measures.unit, -1e3), 1e3)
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
def _write(
    history: Floats,
    measures: Record,
    columns: Records,
    design: Floats,
    step: int,
    ahead: float,
    work: Floats,
) -> None:
    """Write one design row."""
    raw, row = history[step % len(history)], design[step % len(design)]
    row[TICK], row[TARGET] = 0.0, raw[TARGET]
    row[WEIGHT] = relative_weight(raw[WEIGHT], measures.weight)
    if step > measures.first:
        lead = raw[TICK] - history[(step - 1) % len(history), TICK]
        if 0.0 < 0.75 * measures.closure <= lead:  # seasons go on while it is closed; drift waits
            lead = min(lead, ahead + 2.0)
        row[TICK] = design[(step - 1) % len(design), TICK] + lead
    for d, column in enumerate(columns):
        value = raw[FIRST_RAW + d] - column.centre
        if column.scale > 0.0:
            value /= column.scale
            if abs(value) > column.bound:
                value = math.copysign(column.bound, value)
        elif not math.isnan(value):
            value = column.scale
        row[FIRST_FEATURE + d] = value
    for b, period in enumerate((measures.period, measures.period, measures.long_period)):
        row[FIRST_BASIS + b] = 0.0
        if period and step > measures.first:
            change = _seasonal_change(history, measures, step, period, CYCLES[b], work)
            row[FIRST_BASIS + b] = design[(step - 1) % len(design), FIRST_BASIS + b] + change


@entry
def write_rows(
    history: Floats, frame: Records, columns: Records, design: Floats, stop: int, work: Floats
) -> None:
    """Write the design from the frame's first step up to `stop`."""
    for step in range(frame[0].first, stop):
        _write(history, frame[0], columns, design, step, 1.0, work)


@entry
def write_query(
    history: Floats,
    frame: Records,
    columns: Records,
    design: Floats,
    step: int,
    ahead: float,
    learning: bool,
    work: Floats,
) -> float:
    """Place the row of `step` in time and write its design row.

    It lies `ahead` ticks after the step before, unless its clock says later. A prediction may also
    be for the recent past; a time further back is taken for a clock that has wrapped. Returns the
    lead in ticks.
    """
    lead = _ticks_ahead(history, frame[0], step)
    if not (lead >= 1.0 or (not learning and -FARTHEST_PAST <= lead < 0.0)):
        lead = ahead
    before = history[(step - 1) % len(history), TICK] if step else 0.0
    history[step % len(history), TICK] = before + lead
    _write(history, frame[0], columns, design, step, ahead, work)
    return (
        design[step % len(design), TICK] - design[(step - 1) % len(design), TICK] if step else lead
    )


@entry
def is_outgrown(history: Floats, frame: Records, columns: Records, step: int, scaled: bool) -> bool:
    """Whether the latest steps show that the frame no longer fits."""
    size, measures = len(history), frame[0]
    last, before = history[(step - 1) % size], history[(step - 2) % size]
    clock = FIRST_RAW + measures.clock
    if measures.clock >= 0 and (last[clock] - before[clock]) / measures.tick < 0.0:
        return True
    if not scaled:
        return False
    if measures.unit == 0.0 and last[TARGET] != measures.centre:
        return True
    if step - measures.step < RUN:
        return False
    wild = 0
    for earlier in range(step - RUN, step):
        change = history[earlier % size, TARGET] - history[(earlier - 1) % size, TARGET]
        wild += abs(change) > _WILD_CHANGE * measures.unit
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
