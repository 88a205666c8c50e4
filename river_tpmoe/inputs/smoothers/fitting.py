"""Derive the smoothers from rows of the history."""

from __future__ import annotations

import numpy as np

from river_tpmoe.inputs.smoothers import bank as filters
from river_tpmoe.inputs.smoothers.profiles import fit_profiles
from river_tpmoe.inputs.smoothers.state import Bank, allocate
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.time.axis import present
from river_tpmoe.time.timing import Rows

# Ticks: forecasts are scored one period ahead, within these limits.
_SHORTEST_HORIZON, _LONGEST_HORIZON = 6.0, 48.0
_REPLAYED_ROWS, _REPLAYED_TURNS = 400, 4  # of each series; older ones only shape the profiles
_LONGEST_SPAN = 1e6  # ticks; a series' rows that lie further off shape no profile
_LEAST_TURNS = 1.0  # of the first cycle, for a profile
_UNMOVED = 1e-3  # the least error of a series that has not varied, in the whole stream's unit
_MOSTLY_MOVED = 0.6  # with a larger share of rows off its median, a series has no flat stretches
_WIDEST = 1e3  # units from the origin; a target beyond is pulled in for the profiles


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
    ages = np.abs(rows.ticks - present(rows.ticks))
    near = np.flatnonzero(ages <= _LONGEST_SPAN)
    _, ticks, weights, targets, _ = rows.take(near[np.argsort(rows.ticks[near], kind="stable")])
    if len(ticks) < 4 or np.ptp(ticks) < _LEAST_TURNS * cycles["period"][0]:
        return
    origin, unit = series["origin"], series["unit"]
    values = (targets - origin) / unit
    low, high = np.sort(values)[[round(share * (len(values) - 1)) for share in (0.005, 0.995)]]
    values = np.clip(values, max(2.0 * low, -_WIDEST), min(2.0 * high, _WIDEST))
    proportional = unit / origin if targets.min() >= 0.0 and origin > 0.0 else 0.0
    weights = np.clip(weights, 1e-3, 1e3)
    profile[:], series["growth"] = fit_profiles(cycles, ticks, values, weights, proportional)


@np.errstate(all="ignore")
def fit(series: list[Rows], cycles: Records, clocked: bool, unit: float, spare: int) -> Bank:
    """Smoothers that have learnt the series of `timing.split`, with room for `spare` more."""
    bank = allocate(cycles, len(series) + spare + 1)
    period = float(cycles["period"][0]) if len(cycles) else 0.0
    horizon = min(max(period, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    several = len(series) > 1
    bank.status[0] = (len(series), clocked, horizon, unit, _UNMOVED * several)
    for own, record, profile in zip(series, bank.series, bank.profiles, strict=False):
        record["key"] = own.keys[0]
        _measure(record, own.targets, unit)
        if several:
            record["least"] = _least_error(np.mean(own.targets != record["origin"]))
        if len(cycles):
            _fit_seasons(record, profile, cycles, own)
        latest = own.take(slice(-int(max(_REPLAYED_ROWS, _REPLAYED_TURNS * period)), None))
        filters.learn(bank, latest, np.zeros(len(latest.keys)))
    return bank
