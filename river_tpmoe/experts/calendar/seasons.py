"""The seasons that a series may have, and how its spread varies over the first of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_tpmoe.experts.calendar.terms import Season
from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.time.cycles import YEAR

_CALENDAR = {"day": 1.0, "week": 7.0, "year": YEAR}  # in days
_ALIKE = 0.01  # periods within this ratio are one
#: A season is only modelled by rows that span this many of its cycles.
FEWEST_TURNS = 1.2
# Without dates, and where no period has been found: the year in quarters and months, and the week.
_FAMILIAR, _FAMILIAR_PRIOR, _FAMILIAR_SPAN = (4.0, 7.0, 12.0), 0.1, 42.0
# And where one has: days have a year, and hours and their parts a week.
_LONGER = {7.0: YEAR} | {day: 7.0 * day for day in (24.0, 48.0, 96.0, 144.0, 288.0)}

_MOST_PHASES, _SPREAD_CYCLES = 48, 8.0  # at which the spread is measured; that count for it
_PRIOR_ROWS, _TRUST = 3.0, 0.75  # that take a phase to be like the rest; the power that is kept
_LEAST_SPREAD, _LARGEST = 0.02, 0.98  # of the mean; the quantile at which differences are clipped


def list_seasons(periods: Sequence[float], day: float) -> list[Season]:
    """The calendar's seasons, and `periods`. `day` is its length in ticks, or 0 without dates."""
    seasons = [Season(name, round(days * day, 6)) for name, days in _CALENDAR.items()]
    seasons = [season for season in seasons if season.period >= 2.0]
    for period in periods:
        if not any(abs(period / season.period - 1.0) < _ALIKE for season in seasons):
            seasons.append(Season(f"period {period:.5g}", period))
    if not day and len(seasons) == 1 and (longer := _LONGER.get(seasons[0].period)):
        seasons.append(Season(f"period {longer:.5g}", longer, _FAMILIAR_PRIOR))
    if not (seasons or day):
        seasons = [Season(f"period {period:g}", period, _FAMILIAR_PRIOR) for period in _FAMILIAR]
    return sorted(seasons, key=lambda season: season.period)


def shown_by(seasons: Sequence[Season], span: float) -> list[Season]:
    """The seasons that rows over so many ticks can show. A mere guess needs more of them."""
    shown = [season for season in seasons if FEWEST_TURNS * season.period < span]
    return [season for season in shown if season.prior == 1.0 or span >= _FAMILIAR_SPAN]


def pairs(ticks: Floats, lag: float) -> tuple[Ints, Ints]:
    """The places of the rows that have another `lag` ticks before them, and of those others."""
    earlier = np.searchsorted(ticks, ticks - lag - 0.5)
    paired = np.flatnonzero(ticks[earlier] <= ticks - lag + 0.5)
    return paired, earlier[paired]


class Spread:
    """How much the target differs from one cycle to the next, by phase, with a mean of about 1.

    Cycles are compared a week apart, and not a day, where there is such a second season.
    """

    def __init__(self, ticks: Floats, values: Floats, seasons: Sequence[Season]) -> None:
        self._period, self._sizes = 1.0, np.ones(1)
        if not seasons or seasons[0].prior < 1.0:
            return
        self._period = lag = seasons[0].period
        if len(seasons) > 1 and seasons[1].period < min(10.0 * lag, np.ptp(ticks) / 2.5):
            lag = seasons[1].period
        paired, earlier = pairs(ticks, lag)
        sizes, n = np.abs(values[paired] - values[earlier]), min(round(self._period), _MOST_PHASES)
        if len(paired) < 2 * n:
            return
        sizes = np.minimum(sizes, np.sort(sizes)[int(_LARGEST * len(sizes))])
        weights = np.exp((ticks[paired] - ticks[paired[-1]]) / (_SPREAD_CYCLES * self._period))
        if not (mean := sizes @ weights / weights.sum()):
            return
        phases = self._phases(ticks[paired], n)
        counts = np.bincount(phases, weights, n)
        own = np.bincount(phases, weights * sizes / mean, n) / (counts + 1e-300) + _LEAST_SPREAD
        self._sizes = own ** (_TRUST * counts / (counts + _PRIOR_ROWS))

    def _phases(self, ticks: Floats, n: int) -> Ints:
        return np.floor(ticks / self._period % 1.0 * n + 1e-6).astype(np.int64) % n

    def at(self, ticks: Floats) -> Floats:
        """The factor on the standard deviation."""
        return self._sizes[self._phases(ticks, len(self._sizes))]
