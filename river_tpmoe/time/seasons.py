"""Measure the zone, the gaps and the periods, once the clock and the series have been chosen."""

from __future__ import annotations

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.time import clock, periods
from river_tpmoe.time.cycles import DAY, new_cycle
from river_tpmoe.time.timing import Rows, clock_of, cycles_of

_USUAL_LEADS, _LATEST_ROWS = 0.9, 256  # the share of the latest rows' leads that count as usual
_LONGEST_KEPT = 20_000.0  # ticks; a longer period that cannot be found again is given up
_SECOND_TURNS = 1.8  # of a second period that is given, before it is used
_ZONE_DAYS, _ZONE_EVIDENCE = 3, 1.5  # days that a row is compared with; log odds to change sides


def _utc_evidence(keys: Floats, times: Floats, offsets: Floats, targets: Floats) -> float:
    """The log odds that earlier days predict a row better at the same UTC than local time."""
    errors = np.zeros((2, len(keys)))
    for key in np.unique(keys):
        own = np.flatnonzero(keys == key)
        for utc, hours in enumerate([times[own] + offsets[own], times[own]]):
            order, before = np.argsort(hours), hours - DAY * np.arange(1, _ZONE_DAYS + 1)[:, None]
            usual = np.interp(before, hours[order], targets[own][order]).mean(axis=0)
            errors[utc, own] = np.abs(targets[own] - usual)
        errors[:, own] /= np.median(errors[:, own]) * 1.5 + errors[:, own].max() * 1e-9 + 1e-300
    return float(np.clip(errors[0] - errors[1], -5.0, 5.0).sum())


def follow_zone(
    timing: Record, keys: Floats, times: Floats, offsets: Floats, targets: Floats, step: int
) -> None:
    """Daily seasons follow local time, or UTC if the data does not shift with daylight saving."""
    if np.ptp(offsets):
        latest = np.unique(offsets[-_LATEST_ROWS:], return_index=True)[1].max()
        if latest:
            timing["new_zone"] = step - min(len(offsets), _LATEST_ROWS) + latest
        if np.ptp(times) < DAY:  # there is no day to compare with, and UTC never steps back
            timing["utc"] = 1
        elif abs(timing["tick"]) < DAY:
            evidence = _utc_evidence(keys, times, offsets, targets)
            if abs(evidence) > _ZONE_EVIDENCE:
                timing["utc"] = evidence > 0.0
    timing["origin"] += (1 - timing["utc"]) * offsets[np.abs(times - timing["origin"]).argmin()]


def measure_gaps(timing: Record, series: list[Rows]) -> None:
    """The usual lead, and any long gap that recurs."""
    leads = np.concatenate([[1.0], *(np.diff(own.ticks[-_LATEST_ROWS:]) for own in series)])
    timing["usual_lead"] = max(np.sort(np.abs(leads))[int(_USUAL_LEADS * (len(leads) - 1))], 1.0)
    timing["closure"] = clock.find_closure(series[0].ticks)


def _untestable(before: Record, timing: Record, ticks: Floats) -> Records:
    """The earlier periods, while a long gap or a faster rate leaves too few rows to test them."""
    cycles = cycles_of(before)
    lengths = np.round(cycles["period"] * abs(before["tick"] / timing["tick"]), 6)
    same_clock = clock_of(before) == clock_of(timing) and timing["clock"] >= 0
    if not len(cycles) or not same_clock or cycles["days"].any():
        return cycles[:0]
    if lengths[0] < 2.0 or lengths[-1] > _LONGEST_KEPT or not periods.is_blind(ticks, lengths[0]):
        return cycles[:0]
    return np.concatenate([new_cycle(length) for length in lengths.tolist()])


def measure_periods(timing: Record, before: Record, series: list[Rows], given: list[float]) -> None:
    """Keep the first two of the `given` periods, shortest first, or else find them.

    A second one counts once the rows have shown it. Until then another may be found.
    """
    cycles = _untestable(before, timing, series[0].ticks)
    if len(given) > 1 and np.ptp(series[0].ticks) >= _SECOND_TURNS * given[1]:
        cycles = np.concatenate([new_cycle(period) for period in given[:2]])
    elif given or not len(cycles):
        calendar = periods.Calendar(timing["origin"], timing["tick"]) if timing["dated"] else None
        cycles = periods.in_series(series, calendar, given[0] if given else 0.0).cycles
    timing["periods"] = timing["monthly"] = 0
    timing["periods"][: len(cycles)] = cycles["period"]
    timing["monthly"][: len(cycles)] = cycles["days"] != 0.0
