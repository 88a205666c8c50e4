"""How a series' rows become the points and the terms of a kernel."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.calendar import warp
from river_tpmoe.experts.calendar.covariance import APART, Points
from river_tpmoe.experts.calendar.cycles import find_cycles
from river_tpmoe.experts.calendar.features import Features
from river_tpmoe.experts.calendar.seasons import Spread, pairs, shown_by
from river_tpmoe.experts.calendar.terms import Season
from river_tpmoe.inputs.past import Past
from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.time.cycles import YEAR

#: The most rows that the process is conditioned on. Its time is cubic in this.
WINDOW = 1500
_WANTED_TURNS = 4.0  # of the longest season; older rows are thinned if that helps to reach so far
_ON_GRID, _FINE_STEP = 0.9, 0.25  # the share of rows that lie on whole ticks; else the grid's step
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_FEWEST_MONTHS, _FEWEST_PAIRS = 3.0, 9
_HEAVIEST = 100.0  # times an ordinary row's weight, either way
#: The attributes that say which day or week it is, and their values. Each has a size of its own.
DATES = {"date": 12 * 31, "weekday of the month": 12 * 35, "week of the year": 53}
DATES |= {"day of the month": 31, "working day": 25}
_LONGEST_ROW = 15.0  # days; longer rows are months, which fall alike in every year


class Setting(NamedTuple):
    """What is known of a series besides its rows."""

    seasons: list[Season]
    day: float  # in ticks; 0 if the calendar is not to be used
    categories: tuple[int, ...] = ()
    broke_at: float = math.nan  # the first tick after a break
    baseline: Callable[[Floats], Floats] | None = None  # the usual level on each of some days


def scattered(n: int) -> Floats:
    """Numbers from 0 to 1 that are evenly spread, and keep step with no period."""
    return np.arange(1, n + 1, dtype=float) * _GOLDEN % 1.0


def _window(ticks: Floats, longest_period: float) -> Ints:
    """The places of the latest rows. The older half is thinned, to show a long season enough."""
    n, half = len(ticks), WINDOW // 2
    first = min(int(np.searchsorted(ticks, ticks[-1] - _WANTED_TURNS * longest_period)), n - WINDOW)
    if n <= WINDOW:
        return np.arange(n)
    older = first + np.sort(np.argsort(scattered(n - half - first))[:half])
    return np.concatenate([older, np.arange(n - half, n)])


def date_codes(days: Floats) -> dict[str, Ints]:
    """Numbers that are equal for days that are alike, such as all fourth Thursdays of November.

    The last days of a month, and its last working days, are counted from its end.
    """
    dates = days.astype(np.int64).astype("M8[D]")
    months = dates.astype("M8[M]")
    month, since = months.astype(np.int64) % 12, (dates - months).astype(np.int64)
    until = (months + np.timedelta64(1, "M") - dates).astype(np.int64)
    weekday = (days.astype(np.int64) + 3) % 7
    thursdays = dates + (3 - weekday).astype("m8[D]")  # an ISO week is in the year of its Thursday
    first, end = (start.astype("M8[D]") for start in (months, months + np.timedelta64(1, "M")))
    before, left = np.busday_count(first, dates), np.busday_count(dates, end)
    return {
        "weekday": weekday,
        "weekend": weekday // 5,
        "day of the month": np.where(until <= 2, 31 - until, since),
        "working day": np.where(weekday > 4, 24, np.where(left <= 3, 24 - left, before)),
        "date": 31 * month + since,
        "weekday of the month": 35 * month + 5 * weekday + since // 7,
        "week of the year": (thursdays - thursdays.astype("M8[Y]")).astype(np.int64) // 7,
    }


def _usable_codes(span: float, day: float) -> list[str]:
    """Those of `date_codes` that come again within the span. Both arguments are in ticks."""
    needed = {"week of the year": YEAR} if day * _LONGEST_ROW > 1.0 else {}
    if day >= 1.0:
        needed = {"weekend": 7.0}
        needed |= dict.fromkeys(["day of the month", "working day"], _FEWEST_MONTHS * YEAR / 12.0)
        needed |= dict.fromkeys(["weekday", "date", "weekday of the month"], YEAR)
    return [name for name, days in needed.items() if span >= days * day]


class Design:
    """Measures a series, whose rows are in order of time and whose target has varied."""

    def __init__(self, past: Past, setting: Setting) -> None:
        self.past, self.setting = past._replace(targets=warp.pulled_in(past.targets)), setting
        ticks, targets = past.ticks, self.past.targets
        self.seasons = shown_by(setting.seasons, float(np.ptp(ticks)))
        #: The places of the rows that the process is conditioned on.
        self.window = _window(ticks, self.seasons[-1].period if self.seasons else 0.0)
        self.span = max(float(np.ptp(ticks[self.window])), 1.0)
        self.step = 1.0 if np.mean(ticks == np.rint(ticks)) >= _ON_GRID else _FINE_STEP
        self.warps = warp.candidates(targets, bool(self.seasons))
        #: The place of the warp to start from.
        self.usual = self._first_warp()
        values = self.warps[self.usual].apply(targets)
        # Rare sales miss some phases by chance, and those calm phases would then set the level.
        self._spread = Spread(ticks, values, [] if past.is_intermittent() else self.seasons)
        self.cycles = find_cycles(ticks, values, [season.period for season in self.seasons])
        self.features = Features(past.take(self.window), values[self.window], setting.categories)
        self._codes = _usable_codes(self.span, setting.day)
        if past.is_intermittent():  # or each chance sale would be expected again a year later
            self._codes = [name for name in self._codes if name not in DATES]

    def _first_warp(self) -> int:
        if not math.isnan(self.setting.broke_at):  # seasons most likely follow the new level
            return len(self.warps) - 1
        if self.seasons and self.seasons[0].prior == 1.0:
            later, earlier = pairs(self.past.ticks, self.seasons[0].period)
            if len(later) >= _FEWEST_PAIRS:
                return warp.steadiest(self.warps, *self.past.targets[[later, earlier]])
        return len(self.warps) // 2

    def offsets(self, rows: Past, on: warp.Warp) -> Floats:
        """What the baseline adds to each row, on a warped scale."""
        baseline = self.setting.baseline
        return on.apply(baseline(rows.days)) if baseline else np.zeros(len(rows.days))

    def points(
        self,
        rows: Past,
        means: Floats,
        lacking: frozenset[int],
        sizes: Mapping[str, Floats] | None = None,
    ) -> Points:
        """`means` are the rows' smoothed features, and `sizes` by the names of DATES."""
        n, spread = len(rows.ticks), self._spread.at(rows.ticks)
        found = {"one": np.ones(n), "spread": spread}
        found["noise"] = spread / np.sqrt(np.clip(rows.weights, 1e-9, _HEAVIEST))
        codes = date_codes(rows.days) if self._codes else {}
        found |= {name: APART * codes[name].astype(float) for name in self._codes}
        for name in filter(DATES.__contains__, self._codes):
            found[f"size of {name}"] = sizes[name][codes[name]] if sizes else found["one"]
        if not math.isnan(self.setting.broke_at):
            found["after"] = (rows.ticks >= self.setting.broke_at).astype(float)
            found["before"] = 1.0 - found["after"]
        if self.setting.baseline:
            found["baseline"] = self.offsets(rows, self.warps[self.usual])
        attributes = {"none": np.zeros((0, n))} | {name: a[None] for name, a in found.items()}
        attributes |= self.features.attributes(rows, means, lacking)
        return Points(np.rint(rows.ticks / self.step).astype(np.int64), attributes)
