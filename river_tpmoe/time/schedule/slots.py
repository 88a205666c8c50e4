"""Which slots of a repeating grid are open, by the briefest description of its rows."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

EVIDENCE = 7.0  # odds of about a thousand to one
STRAYS = 0.15  # the share of rows off the grid, or of a usual slot's rows in a closed one
FEWEST_TURNS = 2  # what is empty only once is an outage
_LONGEST_CYCLE = 7 * 24 * 60  # a week of minutes, which bounds the cost


class Slots(NamedTuple):
    """The whole numbers whose remainder by `length` is in `open`."""

    length: int
    open: tuple[int, ...]

    def after(self, tick: int, steps: int) -> int:
        turn, phase = divmod(tick, self.length)
        turns, slot = divmod(bisect.bisect_right(self.open, phase) + steps - 1, len(self.open))
        return (turn + turns) * self.length + self.open[slot]


def best_slots(ticks: np.ndarray, lengths: tuple[int, ...], per_day: int = 1) -> Slots | None:
    """The cycle that describes `ticks` most briefly, if one clearly beats the bare grid."""
    gaps = np.diff(ticks)
    equal_gaps = int(np.unique(gaps, return_counts=True)[1].max())
    if equal_gaps == len(gaps):
        return None
    best, shortest = None, _skips_cost(gaps - 1) - EVIDENCE
    for is_open, cost in _candidates(ticks, lengths, per_day, 1 - equal_gaps / len(gaps)):
        turns, phases = np.divmod(ticks, len(is_open))
        ranks, kept = np.cumsum(is_open), is_open[phases]
        places = turns * ranks[-1] + ranks[phases]
        # Coarse jitter leaves slots empty too, but then equal steps are right more often.
        if np.count_nonzero((np.diff(places) == 1) & kept[1:]) <= equal_gaps:
            continue
        cost += _skips_cost(np.diff(places[kept]) - 1)
        strays = int(np.count_nonzero(~kept))
        cost += choice_cost(strays, len(ticks)) + strays * math.log(len(is_open) - ranks[-1])
        if cost < shortest:
            best, shortest = Slots(len(is_open), tuple(np.flatnonzero(is_open).tolist())), cost
    return best


def _candidates(
    ticks: np.ndarray, lengths: tuple[int, ...], per_day: int, missing: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the open slots of each cycle that has closed ones, and the cost of listing them."""
    gaps = np.diff(ticks)
    for length in lengths:
        if length > _LONGEST_CYCLE:
            continue
        visits = np.bincount(ticks % length, minlength=length)
        if visits.min() > STRAYS * visits.max():
            continue
        if gaps[gaps <= length].sum() < FEWEST_TURNS * length:
            continue
        if not (is_open := _open_slots(visits, missing)).all():
            yield is_open, _listing_cost(is_open)
        if 1 < per_day < length:
            # The same hours on every open day: a briefer list, and more rows to vouch for each.
            table = visits.reshape(-1, per_day)
            days, hours = (_open_slots(table.sum(axis), missing) for axis in (1, 0))
            if not days.all():
                yield np.outer(days, hours).ravel(), _listing_cost(days) + _listing_cost(hours)


def _open_slots(visits: np.ndarray, missing: float) -> np.ndarray:
    """Close each run of nearly empty slots that a `missing` share of rows would not explain."""
    usual = float(visits @ visits / visits.sum())  # the visits of a typical row's slot
    empty = visits <= STRAYS * usual
    runs = np.cumsum(~empty)
    runs[runs == runs[-1]] = 0  # the last run goes on into the first
    passes = usual / (1 - missing) * np.bincount(runs, weights=empty)
    return ~empty | (-math.log(missing) * passes < EVIDENCE)[runs]


def _listing_cost(is_open: np.ndarray) -> float:
    """Nats to name each place where slots open or close, or else to give a bit for each slot."""
    edges = np.count_nonzero(is_open != np.roll(is_open, 1))
    return min(edges * math.log(len(is_open)), len(is_open) * math.log(2))


def _skips_cost(skips: np.ndarray) -> float:
    """Nats to say which gaps skip open slots, and how many.

    A skip of k has probability 1 / (k (k + 1)). With so heavy a tail, a long outage is one mishap
    and not evidence against each slot in it.
    """
    sizes = skips[skips > 0].astype(float)
    return choice_cost(len(sizes), len(skips)) + float(np.log(sizes * (sizes + 1)).sum())


def choice_cost(chosen: int, among: int) -> float:
    """Nats to pick some things out of several: the log of the binomial coefficient."""
    return math.lgamma(among + 1) - math.lgamma(chosen + 1) - math.lgamma(among - chosen + 1)
