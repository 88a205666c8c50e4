"""Choose a stream's clock and series from its latest rows.

`clock` and `series` make the guesses, and `trial` drops those that predict worse than no guess.
"""

from __future__ import annotations

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Record
from river_tpmoe.time import clock, periods, series
from river_tpmoe.time.axis import present
from river_tpmoe.time.clock import Candidate, Doubt
from river_tpmoe.time.cycles import DAY
from river_tpmoe.time.timing import (
    SNAP,
    Kinds,
    Rows,
    count_rows,
    keys_of,
    read_times,
    series_columns,
    split,
)
from river_tpmoe.time.trial import Trial, Verdict

_MONTH_SNAP = 0.15  # ticks; months and years differ in length by days
_FILLED = 0.7  # the share of a cycle that the levels of a key such as the hour must span
_CLEARER = 5.0  # log odds, by which seasons must be clearer to settle a doubt about a clock


def _is_season(gaps: Floats, levels: int, times: Floats, dated: bool) -> bool:
    """Whether a key's levels, which come back after `gaps`, are the steps of a familiar cycle."""
    usual, step = abs(np.median(gaps)), abs(np.nanmedian(np.diff(times)))
    cycles = periods.CALENDAR if dated else periods.FAMILIAR * step
    return bool(levels * step >= _FILLED * usual and np.isclose(usual, cycles, 0.01, 0.0).any())


def _take_clock(timing: Record, candidate: Candidate, proven: bool, rows: Rows) -> bool:
    """Make a candidate the clock, unless the seasons speak against it. `rows.ticks` has its times.

    They are not asked if it is `proven`.
    """
    rows, dated = rows.take(~np.isnan(rows.ticks)), not candidate.undated
    order = np.lexsort((rows.ticks * candidate.direction, rows.keys))
    gaps = np.diff(rows.ticks[order]) * candidate.direction
    kept = np.flatnonzero((np.diff(rows.keys[order]) == 0.0) & (gaps > 0.0))
    if not len(kept):
        return False
    tick = candidate.direction * clock.find_tick(gaps[kept[np.argsort(order[kept + 1])]], dated)
    origin = present(rows.ticks)
    if candidate.doubt and not proven:
        ticks = np.clip((rows.ticks - origin) / tick, -1e15, 1e15)
        calendar = periods.Calendar(origin, tick) if dated else None
        lead = periods.in_series(split(rows._replace(ticks=ticks)), calendar).evidence
        lead -= periods.in_series(split(rows, clocked=False), None).evidence
        if lead < (_CLEARER if candidate.doubt == Doubt.MUCH else -_CLEARER):
            return False
    timing["clock"], timing["digits"], timing["parts"] = candidate.clock
    timing["tick"], timing["origin"], timing["dated"] = tick, origin, dated
    timing["is_feature"] = bool(candidate.doubt or timing["parts"])
    timing["snap"] = _MONTH_SNAP if dated and abs(tick) > 28.0 * DAY else SNAP
    return True


def _choose_series(
    timing: Record, features: Floats, targets: Floats, kinds: Kinds, candidates: list[Candidate]
) -> None:
    names, times, dated = features.copy(), None, False
    for candidate in candidates:
        column, _, parts = candidate.clock
        names[:, [column, *kinds.parts[:parts]]] = np.nan
    names[:, kinds.dates] = np.nan
    if np.isnan(names).all() and not series_columns(timing):  # no feature is left to name them
        return
    if candidates and candidates[0].doubt < Doubt.MUCH:
        times, dated = read_times(candidates[0].clock, kinds, features), not candidates[0].undated
    columns = series.find_series(
        names,
        targets,
        times,
        kinds.categories,
        series_columns(timing),
        lambda gaps, levels: times is not None and _is_season(gaps, levels, times, dated),
    )
    timing["series"] = [*columns, -1, -1][:2]


def choose(
    timing: Record, features: Floats, targets: Floats, kinds: Kinds, automatic: bool
) -> dict[int, str]:
    """Write the series and the clock to `timing`. Returns why each other date is not the clock.

    `features` has categories as their keys. Unless `automatic`, only `kinds.clock` can be chosen.
    """
    candidates = []
    if automatic or kinds.clock >= 0:
        candidates = clock.find_candidates(features, kinds, int(timing["clock"]))
    _choose_series(timing, features, targets, kinds, candidates)
    keys, trial = keys_of(features, series_columns(timing)), Trial(targets)
    seasonal = int(timing["clock"]) if timing["periods"][0] else -1  # if it has shown a season
    count_rows(timing)
    ones = np.ones(len(keys))
    reasons = dict.fromkeys(kinds.dates, "it has not moved, or most rows lack it")
    for candidate in candidates:
        d, times = candidate.clock[0], read_times(candidate.clock, kinds, features)
        if timing["clock"] >= 0:
            reasons[d] = "another feature follows the rows more closely"
            continue
        verdict = trial.of_clock(keys, candidate.direction * times) if automatic else Verdict.ALIKE
        proven = d == seasonal and (candidate.doubt < Doubt.MUCH or verdict is Verdict.BETTER)
        if verdict is Verdict.WORSE:
            reasons[d] = (
                "it does not follow the order of the rows, which predicts better"
                if candidate.disorder
                else "it is too coarse: rows that share it still follow each other"
            )
        elif not _take_clock(timing, candidate, proven, Rows(keys, times, ones, targets, ones)):
            reasons[d] = "it does not follow the order of the rows, and shows no season"
    return {d: reasons[d] for d in kinds.dates if d != timing["clock"]}
