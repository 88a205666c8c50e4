"""Derive the smoothers from rows of the history."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.model import Floats, Record, Records
from river_tpmoe.series import smoothers
from river_tpmoe.series.profiles import fit_profiles
from river_tpmoe.series.state import Smoothers, allocate

#: The most series that are followed; those with the most rows.
MOST_SERIES = 128
_SHORTEST_HORIZON, _LONGEST_HORIZON = 6.0, 48.0  # ticks; between them it is the first period
_REPLAYED_ROWS, _REPLAYED_TURNS = 400, 4  # of each series; older ones only shape the profiles
_LONGEST_SPAN = 1e6  # ticks; a series' rows that lie further off shape no profile
_LEAST_TURNS = 1.0  # of the first cycle, for a profile
_FIRST_ROWS, _FIRST_REACH = 4, 20.0  # these are clipped, in median distances from the median
_UNMOVED = 1e-3  # the least error of a series that has not varied, in the whole stream's unit
_MOSTLY_MOVED = 0.6  # with a larger share of rows off its median, a series has no flat stretches
_WIDEST = 1e3  # units from the origin; a target beyond is pulled in for the profiles


class Rows(NamedTuple):
    """Rows in the order in which they came."""

    keys: Floats  # of their series
    ticks: Floats
    weights: Floats
    targets: Floats

    def take(self, which: np.ndarray | slice) -> Rows:
        """Some of them."""
        return Rows(*(column[which] for column in self))


def split(rows: Rows, clocked: bool) -> list[Rows]:
    """Each series' rows, longest first. Without a clock, a series' ticks count its own rows."""
    order = np.argsort(rows.keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(rows.keys[order])) + 1) if len(order) else []
    series = [rows.take(group) for group in sorted(groups, key=len, reverse=True)[:MOST_SERIES]]
    if clocked:
        return series
    return [own._replace(ticks=np.arange(len(own.ticks), dtype=float)) for own in series]


def _measure(series: Record, targets: Floats, unit: float) -> None:
    """A series' origin is its median, and its unit its usual distance from that."""
    series["origin"] = np.sort(targets)[len(targets) // 2]
    moves = np.abs(targets - series["origin"])
    moves = np.sort(moves[moves > 0.0])
    series["unit"] = moves[len(moves) * 3 // 4] if len(moves) else unit


def _least_error(moved: float) -> float:
    """In a series' units, from the share of its rows that are off its median.

    A flat stretch has no errors, and must not outweigh the other series without limit.
    """
    return _UNMOVED if not moved else moved * (moved < _MOSTLY_MOVED)


def _fit_seasons(series: Record, profile: Floats, cycles: Records, rows: Rows) -> None:
    ages = np.abs(rows.ticks - np.median(rows.ticks[-5:]))
    near = np.flatnonzero(ages <= _LONGEST_SPAN)
    _, ticks, weights, targets = rows.take(near[np.argsort(rows.ticks[near], kind="stable")])
    if len(ticks) < 4 or np.ptp(ticks) < _LEAST_TURNS * cycles["period"][0]:
        return
    origin, unit = series["origin"], series["unit"]
    values = (targets - origin) / unit
    low, high = np.quantile(values, [0.005, 0.995], method="nearest")
    values = np.clip(values, max(2.0 * low, -_WIDEST), min(2.0 * high, _WIDEST))
    proportional = unit / origin if targets.min() >= 0.0 and origin > 0.0 else 0.0
    weights = np.clip(weights, 1e-3, 1e3)
    profile[:], series["growth"] = fit_profiles(cycles, ticks, values, weights, proportional)


def _tame_start(targets: Floats) -> Floats:
    """A smoother cannot yet tell an outlier among its first rows."""
    start, tamed = targets[: 3 * _FIRST_ROWS], targets.copy()
    middle = np.sort(start)[len(start) // 2]
    reach = _FIRST_REACH * np.sort(np.abs(start - middle))[len(start) // 2]
    tamed[:_FIRST_ROWS] = np.clip(start[:_FIRST_ROWS], middle - reach, middle + reach)
    return tamed


@np.errstate(all="ignore")
def fit(series: list[Rows], cycles: Records, clocked: bool, unit: float, spare: int) -> Smoothers:
    """Smoothers that have learnt the series of `split`, with room for `spare` more."""
    bank = allocate(cycles, len(series) + spare + 1)
    period = float(cycles["period"][0]) if len(cycles) else 0.0
    horizon = min(max(period, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    several = len(series) > 1
    bank.status[0] = (0, len(series), clocked, horizon, unit, _UNMOVED * several)
    for own, record, profile in zip(series, bank.series, bank.profiles, strict=False):
        record["key"] = own.keys[0]
        _measure(record, own.targets, unit)
        if several:
            record["least"] = _least_error(np.mean(own.targets != record["origin"]))
        if len(cycles):
            _fit_seasons(record, profile, cycles, own)
        latest = own.take(slice(-int(max(_REPLAYED_ROWS, _REPLAYED_TURNS * period)), None))
        smoothers.learn(bank, *latest._replace(targets=_tame_start(latest.targets)))
    return bank
