"""What is fitted to one series for its forecasts, and when it is fitted again.

A fit uses the rows up to an *anchor*, which is mostly the stream's last measurement. Later rows are
added to it at each forecast. The anchor follows from the history, and not from earlier forecasts.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.calendar.breaks import find_break
from river_tpmoe.experts.calendar.design import WINDOW, Design, Setting
from river_tpmoe.experts.calendar.expert import Calendar
from river_tpmoe.experts.calendar.seasons import list_seasons
from river_tpmoe.experts.calendar.terms import Season
from river_tpmoe.experts.calendar.year import baseline_for
from river_tpmoe.experts.interface import Expert
from river_tpmoe.forecast import leads
from river_tpmoe.forecast.blend import Blend
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.past import LONGEST_SPAN, Past, as_past, in_order, own_rows
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.cycles import DAY

_FEWEST_ROWS = 10
# A fit is made anew when the rows have grown by a 32nd, or those since a break by a half.
_GROWTH_PART, _BREAK_PART = 32, 2
_MOST_BLENDS = 12  # for different sets of features


class Anchor(NamedTuple):
    """What a fit rests on."""

    n_rows: int  # the first of the series' rows to arrive
    broke_at: float  # see `Setting`; infinite if there is no break


def _day(inputs: Inputs) -> float:
    timing = inputs.timing
    return (
        DAY / timing["tick"]
        if timing["dated"] and timing["tick"] > 0 and inputs.options.period
        else 0.0
    )


def seasons_of(inputs: Inputs) -> list[Season]:
    """Those that the calendar expert is to try."""
    if not inputs.options.period:
        return []
    found = inputs.timing["periods"][inputs.timing["monthly"] == 0]
    return list_seasons([*inputs.options.given_periods, *found[found > 0.0].tolist()], _day(inputs))


def _next_anchor(n_rows: int, before_break: int) -> int:
    return n_rows + max(min(n_rows // _GROWTH_PART, (n_rows - before_break) // _BREAK_PART), 1)


def find_anchor(inputs: Inputs, key: float) -> tuple[Past, Anchor] | None:
    """A series' rows in the order of arrival, and their anchor, unless they are too few."""
    rows = own_rows(inputs, key)
    if len(rows) < _FEWEST_ROWS:
        return None
    past, n = as_past(inputs, rows), len(rows)
    ordered = in_order(inputs, past)
    periods = [season.period for season in seasons_of(inputs) if season.prior == 1.0]
    broke_at = find_break(ordered.ticks, ordered.targets, ordered.features, periods, WINDOW)
    start = 0 if math.isnan(broke_at) else n - int(np.sum(past.ticks >= broke_at))
    anchor = int(np.searchsorted(rows[:, at.STEP], inputs.measured.step))
    anchor = min(max(anchor, start + 2, _FEWEST_ROWS), n)
    while (later := _next_anchor(anchor, start)) <= n:
        anchor = later
    return past, Anchor(anchor, broke_at if start else math.inf)


def make_design(
    inputs: Inputs, experts: Sequence[Expert], past: Past, anchor: Anchor
) -> Design | None:
    """That of the rows up to the anchor, unless they are too few or all alike."""
    past = in_order(inputs, past.take(slice(anchor.n_rows)))
    if len(past.ticks) < _FEWEST_ROWS or not np.ptp(past.targets[-WINDOW:]) > 1e-290:
        return None
    daily = [expert.days for expert in experts if isinstance(expert, Calendar)]
    setting = Setting(
        seasons_of(inputs),
        _day(inputs),
        inputs.kinds.categories,
        anchor.broke_at if past.ticks[-1] >= anchor.broke_at else math.nan,
        baseline_for(daily[0], past) if daily and daily[0].size else None,
    )
    return Design(past, setting)


class Fitted:
    """One series up to an anchor."""

    def __init__(self, design: Design, experts: Sequence[Expert], anchor: Anchor) -> None:
        self.design, self.anchor = design, anchor
        self._experts, self._blends = experts, dict[frozenset[int], Blend]()

    @functools.cached_property
    def backtests(self) -> dict[Expert, Floats]:
        """Those of the experts that have one."""
        past = self.design.past
        trials = leads.choose_trials(len(past.ticks))
        found = {expert: expert.backtest(past, trials) for expert in self._experts}
        return {expert: locations for expert, locations in found.items() if locations is not None}

    def blend(self, lacking: frozenset[int]) -> Blend:
        """The forecaster for rows that lack these features, which is fitted without them."""
        if lacking not in self._blends:
            kept = list(self._blends.items())[1 - _MOST_BLENDS :]
            self._blends = dict([*kept, (lacking, Blend(self.design, lacking, self.backtests))])
        return self._blends[lacking]

    def later(self, past: Past) -> Past:
        """The rows that have come since the anchor, but for any with an absurd time."""
        later = past.take(slice(self.anchor.n_rows, None))
        return later.take(np.abs(later.ticks - self.design.past.ticks[-1]) <= LONGEST_SPAN)
