"""The seasons that are longer than the history, from a process on the daily means."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from river_tpmoe.experts.calendar.design import Design, Setting
from river_tpmoe.experts.calendar.process import Process
from river_tpmoe.experts.calendar.seasons import FEWEST_TURNS, list_seasons
from river_tpmoe.inputs.past import LONGEST_SPAN, Past
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.cycles import YEAR

_WHOLE_DAY = 0.5  # of the usual day's weight, for a day's mean to be used
_LEVEL_DAYS = 60


def _as_past(days: Floats, means: Floats) -> Past:
    ones = np.ones(len(days))
    return Past(days, days, days, means, ones, ones, np.zeros((len(days), 0)), np.nan * ones)


class Baseline:
    """The mean to expect of any day, from the latest level and the terms with these `names`."""

    def __init__(self, past: Past, names: Collection[str]) -> None:
        self._design = Design(past, Setting(list_seasons((), 1.0), 1.0))
        process = Process(self._design, frozenset())
        self._kernel = process.kernel.named(names)
        self._points, self._weights, self._warp = process.points, process.weights(), process.warp
        self._sizes, self._known = process.date_sizes, dict[float, float]()
        latest = self._design.past.take(slice(-_LEVEL_DAYS, None))
        self._level = np.mean(self._warp.apply(latest.targets) - self._seasons(latest.days))

    def _seasons(self, days: Floats) -> Floats:
        if len(new := np.setdiff1d(days, list(self._known))):
            points = self._design.points(_as_past(new, new), np.zeros(0), frozenset(), self._sizes)
            found = self._kernel.times(points, self._points, self._weights)
            self._known.update(zip(new.tolist(), found.tolist(), strict=True))
        return np.array([self._known[day] for day in days.tolist()])

    def __call__(self, days: Floats) -> Floats:
        return self._warp.undo(self._level + self._seasons(days))


def baseline_for(daily: Floats, past: Past) -> Callable[[Floats], Floats] | None:
    """For what `daily`, which is `Calendar.days`, shows and the rows of `past` are too few to."""
    days, weights, means = daily[:, np.abs(daily[0] - past.days[-1]) < LONGEST_SPAN]
    whole = weights >= _WHOLE_DAY * np.median(weights) if len(days) else weights > 0.0
    days, means = days[whole][:-1], means[whole][:-1]  # the last one is not over
    if len(days) < 14 or not np.ptp(means):
        return None
    held, names = np.ptp(past.days), set()
    if held < FEWEST_TURNS * 7.0:
        names |= {"week", "weekend"}
    if held < FEWEST_TURNS * YEAR and np.ptp(days) >= YEAR:
        names |= {"year", "dates"}
    return Baseline(_as_past(days, means), names) if names else None
