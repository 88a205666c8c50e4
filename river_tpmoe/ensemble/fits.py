"""What is fitted to one series for its forecasts, and when it is fitted again.

A fit uses the rows up to an *anchor*, which is mostly the stream's last measurement. Later rows are
added to it at each forecast. The anchor follows from the history, and not from earlier forecasts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.ensemble.blend import Blend, Borrowed
from river_tpmoe.ensemble.model import Ensemble
from river_tpmoe.experts.calendar.breaks import find_break
from river_tpmoe.experts.calendar.design import WINDOW, Design, Setting
from river_tpmoe.experts.calendar.seasons import list_seasons
from river_tpmoe.experts.calendar.terms import Season
from river_tpmoe.experts.calendar.year import baseline_for
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.past import LONGEST_SPAN, Past, as_past, in_order, own_rows
from river_tpmoe.inputs.stream import Inputs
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


def _seasons(inputs: Inputs) -> list[Season]:
    """Those that the calendar expert is to try."""
    if not inputs.options.period:
        return []
    found = inputs.timing["periods"][inputs.timing["monthly"] == 0]
    return list_seasons([*inputs.options.given_periods, *found[found > 0.0].tolist()], _day(inputs))


def _next_anchor(n_rows: int, before_break: int) -> int:
    return n_rows + max(min(n_rows // _GROWTH_PART, (n_rows - before_break) // _BREAK_PART), 1)


def _find_anchor(inputs: Inputs, key: float) -> tuple[Past, Anchor] | None:
    """A series' rows in the order of arrival, and their anchor, unless they are too few."""
    rows = own_rows(inputs, key)
    if len(rows) < _FEWEST_ROWS:
        return None
    past, n = as_past(inputs, rows), len(rows)
    ordered = in_order(inputs, past)
    periods = [season.period for season in _seasons(inputs) if season.prior == 1.0]
    broke_at = find_break(ordered.ticks, ordered.targets, ordered.features, periods, WINDOW)
    start = 0 if math.isnan(broke_at) else n - int(np.sum(past.ticks >= broke_at))
    anchor = int(np.searchsorted(rows[:, at.STEP], inputs.measured.step))
    anchor = min(max(anchor, start + 2, _FEWEST_ROWS), n)
    while (later := _next_anchor(anchor, start)) <= n:
        anchor = later
    return past, Anchor(anchor, broke_at if start else math.inf)


def _make_design(model: Ensemble, past: Past, anchor: Anchor) -> Design | None:
    """That of the rows up to the anchor, unless they are too few or all alike."""
    inputs, days = model.inputs, model.days.means
    past = in_order(inputs, past.take(slice(anchor.n_rows)))
    if len(past.ticks) < _FEWEST_ROWS or not np.ptp(past.targets[-WINDOW:]) > 1e-290:
        return None
    setting = Setting(
        _seasons(inputs),
        _day(inputs),
        inputs.kinds.categories,
        anchor.broke_at if past.ticks[-1] >= anchor.broke_at else math.nan,
        baseline_for(days, past) if days.size else None,
    )
    return Design(past, setting)


class Fitted:
    """One series up to an anchor."""

    def __init__(
        self, model: Ensemble, design: Design, anchor: Anchor, borrowed: Borrowed | None
    ) -> None:
        self.design, self.anchor, self._blends = design, anchor, dict[frozenset[int], Blend]()
        is_intermittent = design.past.is_intermittent()
        priors = {expert: expert.forecast_prior(is_intermittent) for expert in model.experts}
        self._others = {e: prior for e, prior in priors.items() if prior is not None}, borrowed

    def blend(self, lacking: frozenset[int]) -> Blend:
        """The forecaster for rows that lack these features."""
        if lacking not in self._blends:
            kept = list(self._blends.items())[1 - _MOST_BLENDS :]
            self._blends = dict([*kept, (lacking, Blend(self.design, lacking, *self._others))])
        return self._blends[lacking]


def fitted_to(
    model: Ensemble, key: float, borrowed: Borrowed | None = None
) -> tuple[Fitted, Past] | None:
    """A series' fit and the rows that have come since, unless it has too few rows or one value."""
    if not (found := _find_anchor(model.inputs, key)):
        return None
    past, anchor = found
    if key not in model.fits or model.fits[key].anchor != anchor:
        if (design := _make_design(model, past, anchor)) is None:
            return None
        model.fits[key] = Fitted(model, design, anchor, borrowed)
    fitted, later = model.fits[key], past.take(slice(anchor.n_rows, None))
    return fitted, later.take(np.abs(later.ticks - fitted.design.past.ticks[-1]) <= LONGEST_SPAN)
