"""Readings on a grid of equal steps, some of whose slots are closed."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.time.schedule.slots import FEWEST_TURNS, STRAYS, Slots, best_slots

DAY = 86_400
WEEK = 7

_OFF_GRID = 1e-3  # of a step: room for rounding, but not for jitter
_FINEST_GRID = 100  # steps in the commonest gap; 9:30 and 16:00 need 35
_RECURRING = 0.02  # the share of gaps from which one length must fit the grid
_UNDATED_CYCLES = (*range(3, 25), 48, 168)  # the last two are a day of half-hours, a week of hours


class _Grid(NamedTuple):
    origin: float  # for dates, the first slot of a day
    step: float
    slack: float  # how far a reading may lie from its slot
    ticks: np.ndarray  # the readings that are on the grid, in whole steps from the origin


@dataclasses.dataclass(frozen=True)
class Cycle:
    """The open slots of a grid."""

    origin: float
    step: float
    slack: float
    slots: Slots

    def after(self, time: float, steps: int) -> float:
        tick = math.floor((time - self.origin + self.slack) / self.step)
        return self.origin + self.step * self.slots.after(tick, int(steps))


def find_cycle(times: np.ndarray, usual_gap: float, dated: bool) -> Cycle | None:
    """Return the cycle that the readings keep, if it clearly beats the bare grid."""
    grid = _find_grid(times, usual_gap, dated)
    if grid is None:
        return None
    slots = _dated_slots(grid) if dated else best_slots(grid.ticks, _UNDATED_CYCLES)
    return None if slots is None else Cycle(grid.origin, grid.step, grid.slack, slots)


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) <= _OFF_GRID


def _find_step(gaps: np.ndarray, usual_gap: float) -> float | None:
    """The longest step of which every recurring gap is a multiple."""
    sizes, counts = np.unique(np.round(gaps / usual_gap / _OFF_GRID), return_counts=True)
    recurs = (counts >= max(FEWEST_TURNS, _RECURRING * len(gaps))) & (sizes > 0)
    if not recurs.any():
        return None
    recurring = np.sort(gaps)[(np.cumsum(counts) - 1)[recurs]]
    steps = recurring[counts[recurs].argmax()] / np.arange(1, _FINEST_GRID + 1)
    fits = _is_whole(recurring / steps[:, None]).all(axis=1)
    if not fits.any():
        return None
    # One gap holds the rounding error of two readings, which the sum of many averages out.
    multiples = gaps / steps[fits.argmax()]
    whole = _is_whole(multiples)
    return float(gaps[whole].sum() / np.rint(multiples[whole]).sum())


def _find_grid(times: np.ndarray, usual_gap: float, dated: bool) -> _Grid | None:
    """The grid that holds nearly all the readings. For dates its step divides a day."""
    gaps = np.diff(times)
    step = _find_step(gaps, usual_gap)
    if step is None or (dated and not (step < 2 * DAY and _is_whole(np.array(DAY / step)))):
        return None
    origin = float(times[len(gaps) - _is_whole(gaps / step)[::-1].argmax()])  # latest on the grid
    if dated:
        step = DAY / round(DAY / step)
        origin -= step * (origin % DAY // step)
    places = (times - origin) / step
    places = places[_is_whole(places)]
    ticks = np.rint(places)
    error = step * float(np.abs(places - ticks).max(initial=0))
    ticks = ticks[np.diff(ticks, prepend=-np.inf) > 0].astype(np.int64)
    if len(ticks) < (1 - STRAYS) * len(times):
        return None
    rounding = math.ulp(max(abs(times[0]), abs(times[-1])))
    return _Grid(origin, step, 2 * (error + rounding), ticks)


def _dated_slots(grid: _Grid) -> Slots | None:
    per_day = round(DAY / grid.step)
    return best_slots(grid.ticks, (per_day, WEEK * per_day), per_day)
