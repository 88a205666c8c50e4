"""What is known of a stream's time, and how a row's features become its time and its series."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner
from river_tpmoe.time import dates
from river_tpmoe.time.cycles import CYCLE, month_cycle, new_cycle

#: A *tick* is the clock's usual step. Leads and periods are counted in ticks.
TIMING = np.dtype(
    [
        ("clock", "i8"),  # the feature that tells the time, or -1 if rows are counted
        ("digits", "i8"),  # if it is a date such as 20190131, how many parts that has
        ("parts", "i8"),  # if it is the last of year, month and so on, how many those are
        ("dated", "i8"),  # whether times are seconds since 1970
        ("is_feature", "i8"),  # whether the clock is also used as an ordinary feature
        ("tick", "f8"),  # its length in the clock's units; negative if time runs backwards
        ("origin", "f8"),  # the time of tick 0
        ("snap", "f8"),  # a time within this many ticks of a whole one is rounded to it
        ("usual_lead", "f8"),  # nine rows in ten follow their series' last within this many ticks
        ("closure", "f8"),  # the length of a gap that recurs, such as the night; 0 if none
        ("periods", "f8", 2),  # the shorter first; 0 if there is none
        ("monthly", "i8", 2),  # whether each period is the calendar's month
        ("utc", "i8"),  # whether daily seasons follow UTC, and not the rows' local time
        ("new_zone", "i8"),  # the step at which the latest new offset from UTC came
        ("series", "i8", 2),  # the features that tell series apart, or -1
    ]
)

SNAP = 0.02
LONGEST_LEAD = 1e6  # ticks
#: A row with less than this share of an ordinary row's weight is left out of lags and seasons.
FAINT = 0.02
#: The most series that have seasons and smoothers: those with the most rows.
MOST_SERIES = 128
#: A number that goes back this many usual leads, and `WRAP_TICKS` at least, has wrapped round.
WRAP_LEADS, WRAP_TICKS = 4.0, 128.0
_FARTHEST_TICK = 1e15
_NO_LEVEL = -0.5  # stands for a missing value in a series' key
#: A category's levels are whole numbers from here on, which leave no digits for a second one.
LEAST_KEY = 2**52
_RADIX = 16_777_259.0  # a prime


class Kinds(NamedTuple):
    """Which features are what, by column."""

    categories: tuple[int, ...] = ()
    dates: tuple[int, ...] = ()
    clock: int = -1  # the one that the `clock` option names, once it has been seen
    parts: tuple[int, ...] = ()  # those named like year, month and so on


class Rows(NamedTuple):
    """Rows of a time series, in the order in which they came."""

    keys: Floats  # of their series
    ticks: Floats
    weights: Floats
    targets: Floats
    outlier_weights: Floats

    def take(self, which: np.ndarray | slice) -> Rows:
        """Some of them."""
        return Rows(*(column[which] for column in self))


def split(rows: Rows, clocked: bool = True) -> list[Rows]:
    """Each series' rows, longest first. Unless `clocked`, a series' ticks count its own rows."""
    order = np.argsort(rows.keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(rows.keys[order])) + 1) if len(order) else []
    series = [rows.take(group) for group in sorted(groups, key=len, reverse=True)[:MOST_SERIES]]
    if clocked:
        return series
    return [own._replace(ticks=np.arange(len(own.ticks), dtype=float)) for own in series]


def new_timing() -> Records:
    """The timing of an empty stream."""
    timing = np.zeros(1, TIMING)
    count_rows(timing[0])
    timing["usual_lead"], timing["series"] = 1.0, -1
    return timing


def count_rows(timing: Record) -> None:
    """Do without a clock."""
    timing["clock"], timing["tick"], timing["origin"], timing["snap"] = -1, 1.0, 0.0, SNAP
    timing["dated"] = timing["is_feature"] = timing["digits"] = timing["parts"] = 0


def clock_of(timing: Record) -> tuple[int, int, int]:
    """Everything that decides how a row's time is read."""
    return int(timing["clock"]), int(timing["digits"]), int(timing["parts"])


def read_times(clock: tuple[int, int, int], kinds: Kinds, features: Floats) -> Floats:
    """Each row's time by a clock of `clock_of`, or NaN where the row lacks it."""
    column, digits, parts = clock
    if parts:
        return dates.from_parts(features[:, kinds.parts[:parts]])
    return dates.from_digits(features[:, column], digits) if digits else features[:, column]


def series_columns(timing: Record) -> tuple[int, ...]:
    """The features that tell series apart."""
    return tuple(d for d in timing["series"].tolist() if d >= 0)


def combine_keys(values: Sequence[float] | Floats) -> float | Floats:
    """A series' key from the values of the features that name it, each a number or an array."""
    key: float | Floats = 0.0
    for value in values:
        value = np.where(value >= LEAST_KEY, value % _RADIX, value) if len(values) > 1 else value
        key = key * _RADIX + np.clip(np.where(value == value, value, _NO_LEVEL), -1e18, 1e18)
    return key


def keys_of(features: Floats, columns: tuple[int, ...]) -> Floats:
    """Each row's series, by the features at `columns`. With none, all rows are one series."""
    return np.zeros(len(features)) + combine_keys(features[:, columns].T)


def cycles_of(timing: Record) -> Records:
    """The periods, as `cycles.CYCLE` records."""
    cycles = [
        month_cycle(timing["origin"], timing["tick"]) if monthly else new_cycle(period)
        for period, monthly in zip(timing["periods"], timing["monthly"], strict=True)
        if period
    ]
    return np.concatenate([np.zeros(0, CYCLE), *cycles])


@inner
def tick_of(timing: Record, time: Any, offset: Any) -> Any:
    """A time, whose zone is `offset` seconds from UTC, in ticks. Both may be arrays."""
    local = timing["dated"] * (1 - timing["utc"])
    tick = (time + local * offset - timing["origin"]) / timing["tick"]
    tick = np.minimum(np.maximum(tick, -_FARTHEST_TICK), _FARTHEST_TICK)
    off_grid = tick - np.rint(tick)
    return np.rint(tick) + off_grid * (np.abs(off_grid) >= timing["snap"])


@inner
def elapsed(timing: Record, lead: float) -> float:
    """The part of a lead over which the level drifts.

    A closure counts as three ticks, and a counter that wraps round as one.
    """
    if not timing.dated and lead < -max(WRAP_TICKS, WRAP_LEADS * timing.usual_lead):
        return 1.0
    if 0.0 < 0.75 * timing.closure <= abs(lead):
        closures = max(math.floor(abs(lead) / timing.closure + 0.25), 1.0)
        return math.copysign(max(abs(lead) - closures * timing.closure, 0.0) + 3.0, lead)
    return min(max(lead, -LONGEST_LEAD), LONGEST_LEAD)
