"""The frame's measures of time: the clock, the series, the zone and the cycles."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.model import Floats, Record, Records
from river_tpmoe.series import periods
from river_tpmoe.series.cycles import CYCLE, DAY, month_cycle, new_cycle
from river_tpmoe.series.fitting import Rows, split
from river_tpmoe.stream import clock, grouping
from river_tpmoe.stream.clock import Candidate, Doubt
from river_tpmoe.stream.history import OFFSET, SERIES, TARGET, TIME, WEIGHT
from river_tpmoe.stream.rows import FAINT, relative_weight, tick_of

_SNAP, _MONTH_SNAP = 0.02, 0.15  # ticks; months and years differ in length by days
_USUAL_LEADS, _LEAD_ROWS = 0.9, 256  # the share of the latest leads that count as usual
_FILLED = 0.7  # of a cycle, by the levels of a key that only names a place in it
_CLEARER = 5.0  # log odds, by which seasons must be clearer to settle a doubt about a clock
_LONGEST_KEPT = 20_000.0  # ticks; a longer cycle that cannot be found again is given up
_SOLAR_DAYS, _SOLAR_EVIDENCE = 3, 1.5  # days that a row is compared with; log odds to change sides


class Kinds(NamedTuple):
    """Which features are what."""

    categories: tuple[int, ...] = ()
    dates: tuple[int, ...] = ()
    clock: int = -1  # the one that the options name, once it has been seen


def count_rows(measures: Record) -> None:
    """Set the measures of a stream without a clock."""
    measures["clock"], measures["tick"], measures["origin"] = -1, 1.0, 0.0
    measures["dated"], measures["measured"], measures["snap"] = 0, 0, _SNAP


def series_columns(measures: Record) -> tuple[int, ...]:
    """The features that tell series apart."""
    return tuple(d for d in measures["series"].tolist() if d >= 0)


def _calendar(measures: Record) -> periods.Calendar | None:
    return periods.Calendar(measures["origin"], measures["tick"]) if measures["dated"] else None


def as_rows(measures: Record, recent: Floats) -> Rows:
    """Rows of the history as the smoothers take them."""
    ticks = tick_of(measures, recent[:, TIME], recent[:, OFFSET])
    weights = relative_weight(recent[:, WEIGHT], measures["weight"])
    return Rows(recent[:, SERIES].copy(), ticks, weights, recent[:, TARGET].copy())


def series_of(measures: Record, recent: Floats) -> list[Rows]:
    """The same, split by series."""
    return split(as_rows(measures, recent), measures["clock"] >= 0)


def cycles_of(measures: Record) -> Records:
    """The cycles that `measure_time` found."""
    cycles = [
        month_cycle(measures["origin"], measures["tick"]) if monthly else new_cycle(period)
        for period, monthly in zip(measures["periods"], measures["monthly"], strict=True)
        if period
    ]
    return np.concatenate([np.zeros(0, CYCLE), *cycles])


def _find_cycles(series: list[Rows], calendar: Any, known: int = 0) -> periods.Found:
    heard = [own.take(own.weights >= FAINT) for own in series]
    rows = [(own.ticks, own.targets) for own in heard if len(own.ticks)]
    return periods.find_cycles(rows, calendar, known)


def _is_season(gaps: Floats, levels: int, times: Floats, dated: bool) -> bool:
    """Whether a key's levels, which come back after `gaps`, are the steps of a familiar cycle."""
    usual, step = abs(np.median(gaps)), abs(np.nanmedian(np.diff(times)))
    cycles = periods.CALENDAR if dated else periods.FAMILIAR * step
    return bool(levels * step >= _FILLED * usual and np.isclose(usual, cycles, 0.01, 0.0).any())


def _take_clock(
    measures: Record, candidate: Candidate, dated: bool, proven: bool, rows: Rows
) -> bool:
    """Make a candidate the clock if it passes as one. The `rows` have its readings as ticks.

    It is `proven` if it has been the clock, and has shown a season.
    """
    rows = rows.take(~np.isnan(rows.ticks))
    order = np.lexsort((rows.ticks * candidate.direction, rows.keys))
    gaps = np.diff(rows.ticks[order]) * candidate.direction
    kept = np.flatnonzero((np.diff(rows.keys[order]) == 0.0) & (gaps > 0.0))
    if not len(kept):
        return False
    tick = candidate.direction * clock.find_tick(gaps[kept[np.argsort(order[kept + 1])]], dated)
    origin = np.sort(rows.ticks[-5:])[len(rows.ticks[-5:]) // 2]
    if candidate.doubt > (Doubt.SOME if proven else Doubt.NONE):
        ticks = np.clip((rows.ticks - origin) / tick, -1e15, 1e15)
        calendar = periods.Calendar(origin, tick) if dated else None
        lead = _find_cycles(split(rows._replace(ticks=ticks), True), calendar).evidence
        lead -= _find_cycles(split(rows, False), None).evidence
        if lead < (_CLEARER if candidate.doubt == Doubt.MUCH else -_CLEARER):
            return False
    measures["clock"], measures["tick"], measures["origin"] = candidate.column, tick, origin
    measures["dated"], measures["measured"] = dated, bool(candidate.doubt)
    measures["snap"] = _MONTH_SNAP if dated and abs(tick) > 28.0 * DAY else _SNAP
    return True


def choose(
    measures: Record, features: Floats, targets: Floats, kinds: Kinds, automatic: bool
) -> dict[int, str]:
    """Choose the series and the clock. Returns why each date is not the clock.

    `features` has categories as their keys. Unless `automatic`, only `kinds.clock` can be chosen.
    """
    numbers, candidates = features.copy(), []
    numbers[:, kinds.categories] = np.nan
    if automatic or kinds.clock >= 0:
        candidates = clock.find_candidates(numbers, kinds.dates, kinds.clock, measures["clock"])
    best = candidates[0].column if candidates and candidates[0].doubt < Doubt.MUCH else -1
    names = features.copy()
    names[:, [*kinds.dates, *(c.column for c in candidates)]] = np.nan
    times = numbers[:, best] if best >= 0 else None
    columns = grouping.find_series(
        names,
        targets,
        times,
        kinds.categories,
        series_columns(measures),
        lambda gaps, levels: _is_season(gaps, levels, numbers[:, best], best in kinds.dates),
    )
    measures["series"] = [*columns, -1, -1][:2]
    keys = grouping.keys_of(features, columns)
    order = np.argsort(keys, kind="stable")
    proven = int(measures["clock"]) if measures["periods"][0] else -1
    count_rows(measures)
    reasons = dict.fromkeys(kinds.dates, "it has not moved, or most rows lack it")
    for candidate in candidates:
        d = candidate.column
        rows = Rows(keys, numbers[:, d], np.ones(len(keys)), targets)
        if measures["clock"] >= 0:
            reasons[d] = "another feature follows the rows more closely"
        elif automatic and grouping.ties_are_ordered(rows.ticks[order], targets[order]):
            reasons[d] = "it is too coarse: rows that share it still follow each other"
        elif not _take_clock(measures, candidate, d in kinds.dates, d == proven, rows):
            reasons[d] = "it does not follow the order of the rows, and shows no season"
    return {d: reasons[d] for d in kinds.dates if d != measures["clock"]}


def _solar_evidence(recent: Floats) -> float:
    """The log odds that the daily pattern keeps to UTC, from each row's errors in the two."""
    errors = np.zeros((2, len(recent)))
    for key in np.unique(recent[:, SERIES]):
        own = np.flatnonzero(recent[:, SERIES] == key)
        targets = recent[own, TARGET]
        for solar in (0, 1):
            times = recent[own, TIME] + (1 - solar) * recent[own, OFFSET]
            order, before = np.argsort(times), times - DAY * np.arange(1, _SOLAR_DAYS + 1)[:, None]
            usual = np.interp(before, times[order], targets[order]).mean(axis=0)
            errors[solar, own] = np.abs(targets - usual)
        errors[:, own] /= np.median(errors[:, own]) * 1.5 + errors[:, own].max() * 1e-9 + 1e-300
    return float(np.clip(errors[0] - errors[1], -5.0, 5.0).sum())


def _follow_zone(measures: Record, recent: Floats, step: int) -> None:
    """The day follows the rows' own zones, unless the rows since a change of offset say not."""
    if np.ptp(recent[:, OFFSET]):
        latest = np.unique(recent[-_LEAD_ROWS:, OFFSET], return_index=True)[1].max()
        if latest:
            measures["new_zone"] = step - min(len(recent), _LEAD_ROWS) + latest
        if np.ptp(recent[:, TIME]) < DAY:  # no day to compare, and UTC at least has no step back
            measures["solar"] = 1
        elif abs(measures["tick"]) < DAY:
            evidence = _solar_evidence(recent)
            if abs(evidence) > _SOLAR_EVIDENCE:
                measures["solar"] = evidence > 0.0
    measures["origin"] += (1 - measures["solar"]) * recent[
        np.abs(recent[:, TIME] - measures["origin"]).argmin(), OFFSET
    ]


def _untested(before: Record, measures: Record, ticks: Floats) -> Records:
    """The earlier cycles, while the search could not find them again."""
    cycles = cycles_of(before)
    lengths = np.round(cycles["period"] * abs(before["tick"] / measures["tick"]), 6)
    same = len(cycles) and before["clock"] == measures["clock"] >= 0 and not cycles["days"].any()
    if not same or lengths[0] < 2.0 or lengths[-1] > _LONGEST_KEPT:
        return cycles[:0]
    if not periods.is_blind(ticks, lengths[0]):
        return cycles[:0]
    return np.concatenate([new_cycle(length) for length in lengths.tolist()])


def measure_time(
    measures: Record, before: Record, recent: Floats, step: int, period: int | str | None
) -> None:
    """Measure the zone, the gaps and the cycles, once the history has the chosen clock's times."""
    if measures["dated"]:
        _follow_zone(measures, recent, step)
    series = series_of(measures, recent)
    leads = np.concatenate([np.diff(own.ticks[-_LEAD_ROWS:]) for own in series])
    measures["reach"] = np.quantile([1.0, *np.abs(leads)], _USUAL_LEADS, method="lower")
    measures["reach"] = max(measures["reach"], 1.0)
    measures["closure"] = clock.find_closure(series[0].ticks)
    measures["periods"] = measures["monthly"] = 0
    if period and measures["unit"]:
        known = 0 if isinstance(period, str) else period
        cycles = _untested(before, measures, series[0].ticks)
        if known or not len(cycles):
            cycles = _find_cycles(series, _calendar(measures), known).cycles
        measures["periods"][: len(cycles)] = cycles["period"]
        measures["monthly"][: len(cycles)] = cycles["days"] != 0.0
