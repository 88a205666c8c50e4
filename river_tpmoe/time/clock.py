"""Which feature could tell the time, and how long a tick of it is.

When a row happened is not when it arrived, so a clock may tie, skip and step back.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, median
from river_tpmoe.time import dates
from river_tpmoe.time.cycles import DAY, MONTH
from river_tpmoe.time.timing import Kinds, read_times

# Of pairs of rows about a quarter of the window apart, this share must agree on time's direction.
_LAG_PART, _ONE_WAY = 4, 0.9
_IN_ORDER = 0.95  # the share of steps that do not go back
_REGULAR, _REGULAR_WITHIN = 0.6, 0.25  # the share of gaps that lie this near to the usual one
FEWEST_REGULAR, _FEWEST_IRREGULAR = 4, 12  # distinct values; fewer often rise by chance
_CURVED = 0.7  # gaps that grow or shrink on so many rows in a run are those of a function of time
_GAPS = 128  # the latest, on which a tick is measured, so that it follows the sampling rate
_LONG_GAP = 8.0  # ticks
_ON_GRID, _OFF_GRID = 0.8, 0.12  # the share of gaps that lie within so much of whole ticks
# The longest few gaps may be outages. With under one row in so many steps, there is no grid.
_OUTAGES, _EMPTIEST = 3, 16.0
_MINUTES = [1, 2, 5, 10, 15, 20, 30]
_ROUND_TICKS = np.array(
    [
        *(0.001, 0.01, 0.1, *_MINUTES, *(60 * m for m in _MINUTES)),
        *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
        *(MONTH * DAY * months for months in (1, 2, 3, 6, 12)),
    ]
)
_NEARLY_ROUND = 0.05


class Doubt(enum.IntEnum):
    """How much a feature looks like a clock. The seasons settle a doubt."""

    NONE = 0
    SOME = 1  # it is the clock unless the order of the rows shows clearer seasons
    MUCH = 2  # it is the clock only if it shows clearer seasons


class Candidate(NamedTuple):
    """The best sorts first."""

    doubt: Doubt
    undated: bool
    disorder: float
    coarseness: int
    clock: tuple[int, int, int]  # as `timing.clock_of` gives it
    direction: float  # -1 if it runs backwards


def _judge(
    values: Floats, clock: tuple[int, int, int], dated: bool, direction: float
) -> Candidate | None:
    """`direction` is 0 if the values do not go one way in the long run."""
    distinct = np.unique(values)
    if len(distinct) < (2 if dated else FEWEST_REGULAR):
        return None
    doubt = Doubt.NONE
    if not direction:  # a stretch of rows that is sent again or filled in still runs one way
        direction = float(_directions(values, 1, _IN_ORDER))
        doubt = Doubt.SOME if direction else Doubt.MUCH
    disorder = float(np.mean(np.diff(values) * (direction or 1.0) < 0.0))
    if not dated:
        gaps = np.diff(distinct)
        bends = np.sign(np.diff(gaps))
        if len(distinct) >= _FEWEST_IRREGULAR and np.mean(bends[1:] * bends[:-1] > 0.0) > _CURVED:
            return None
        regular = np.mean(np.abs(gaps / median(gaps) - 1.0) < _REGULAR_WITHIN) >= _REGULAR
        in_order = disorder <= 1.0 - _IN_ORDER
        if not (regular and in_order):
            if len(distinct) < _FEWEST_IRREGULAR:
                return None
            doubt = max(doubt, Doubt.SOME if in_order or regular else Doubt.MUCH)
    return Candidate(doubt, not dated, round(disorder, 1), -len(distinct), clock, direction or 1.0)


def _directions(features: Floats, lag: int, share: float) -> np.ndarray:
    """1 or -1 for each feature that moves one way over this share of its lags, and else 0.

    The lags vary about `lag`. At a fixed one, a number that goes round in a cycle of nearly that
    length, such as a shop's among each day's rows, would seem to rise.
    """
    later = np.arange(lag, len(features))
    changes = features[later] - features[np.maximum(later - lag - lag // 2 + later % lag, 0)]
    rises, falls = (changes > 0.0).sum(axis=0), (changes < 0.0).sum(axis=0)
    return np.sign(rises - falls) * (np.maximum(rises, falls) >= share * (rises + falls))


def find_candidates(features: Floats, kinds: Kinds, current: int) -> list[Candidate]:
    """The clocks that the rows may have, best first: only `kinds.clock`, unless that is -1."""
    lag = max(len(features) // _LAG_PART, 1)
    one_way = np.flatnonzero(_directions(features, lag, _ONE_WAY)).tolist()
    columns = {kinds.clock} if kinds.clock >= 0 else {*one_way, *kinds.dates, current}
    clocks = [
        (d, 0 if d in kinds.dates else dates.count_parts(features[:, d]), 0)
        for d in columns - {-1, *kinds.categories}
    ]
    if kinds.parts and kinds.clock < 0 and not set(kinds.parts) & set(kinds.categories):
        clocks.append((kinds.parts[-1], 0, len(kinds.parts)))
    found = []
    for clock in clocks:
        times, dated = read_times(clock, kinds, features), clock[0] in kinds.dates or any(clock[1:])
        direction, known = float(_directions(times, lag, _ONE_WAY)), times[~np.isnan(times)]
        if kinds.clock >= 0 and len(np.unique(known)) > 1:
            found.append(Candidate(Doubt.NONE, not dated, 0.0, 0, clock, direction or 1.0))
        elif 2 * len(known) >= len(times) and (found_one := _judge(known, clock, dated, direction)):
            found.append(found_one)
    return sorted(found)


def _grid_step(gaps: Floats, step: float) -> float:
    """`step` itself or its mean, if nearly all `gaps` are a few of them; else 0."""
    ratios = gaps / step
    whole = np.rint(ratios)
    near = (np.abs(ratios - whole) < _OFF_GRID) & (whole >= 1.0) & (whole <= _LONG_GAP)
    if near.mean() < _ON_GRID:
        return 0.0
    return step * (ratios[near].sum() / whole[near].sum())


def find_tick(gaps: Floats, dated: bool) -> float:
    """The step of the grid that distinct times lie on, or else their mean spacing."""
    latest = np.sort(gaps[-_GAPS:])
    short, step, wide = latest[np.array([1, 5, 15]) * (len(latest) - 1) // 20]
    usual = latest[latest <= _LONG_GAP * wide]
    spacing = latest[latest <= _LONG_GAP * latest[-1 - min(_OUTAGES, len(latest) // 4)]].mean()
    tick = _grid_step(usual, step) or _grid_step(usual, short)
    on_grid = spacing < _EMPTIEST * tick
    exact = on_grid and tick in (short, step)
    exact = exact and (tick < 27.0 * DAY or len(latest) > 3)  # two months can be equal
    tick = tick if on_grid else spacing
    if dated and not exact:
        misfits = np.abs(np.log(_ROUND_TICKS / tick))
        if misfits.min() < (_NEARLY_ROUND if on_grid else np.log(2.0)):
            tick = _ROUND_TICKS[misfits.argmin()]
    return float(tick)


def find_closure(ticks: Floats) -> float:
    """The length of a long gap that recurs, such as the night in opening hours; 0 if none."""
    leads = np.diff(np.sort(ticks))
    gaps = np.sort(leads[leads > _LONG_GAP])
    usual = gaps[len(gaps) // 2] if len(gaps) else 0.0
    alike = (np.abs(gaps - usual) < 0.15 * usual).sum()
    return float(usual) if alike >= max(2, len(gaps) / 2) else 0.0
