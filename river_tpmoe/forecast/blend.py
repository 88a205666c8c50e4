"""The calendar expert and the other experts that can be backtested, joined for one series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.calendar.design import Design
from river_tpmoe.experts.calendar.process import Process
from river_tpmoe.experts.interface import Expert
from river_tpmoe.forecast import leads, shape
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.runtime.arrays import Floats, Ints

_CALENDAR_PRIOR = 0.35  # its share before any error is known
# Only the calendar expert sees features and dates. Another that is this many scales from it, and
# further than it was in the backtest, has missed something. It loses half of its share.
_DISSENT, _USUAL_GAPS = 2.0, 0.6
_ASTRAY = 2.5  # with its latest innovations beyond this size, the calendar expert loses share
_GROWTH = 2.0  # times the centre of a forecast; see `forecast`
_RELEARNING = 24  # rows after a break, for which the experts that do not know of it count for less
_OLD_WORTH = 3  # all rows tell as much as this many times those since a break


class Blended(NamedTuple):
    """N forecasts by K experts, of which the calendar expert is the first."""

    locations: Floats  # (N, K), within the plausible range
    shares: Floats  # (N, K)
    quantiles: Floats  # (N, those of `shape`)


class Blend:
    """`backtests` has each other expert's locations for `leads.choose_trials` of the design."""

    def __init__(
        self, design: Design, lacking: frozenset[int], backtests: dict[Expert, Floats]
    ) -> None:
        self.process, past = Process(design, lacking), design.past
        trials, warp = leads.choose_trials(len(past.ticks)), self.process.warp
        own, ahead = (
            self.process.backtest(trials),
            past.ticks[trials.rows] - past.ticks[trials.origins],
        )
        means = np.array([own.means, *map(warp.apply, backtests.values())]).T
        means = np.where(np.isnan(means), means[:, :1], means)
        means = np.maximum(means, warp.apply(np.array(warp.lowest)))  # as a forecast's are
        errors = warp.apply(past.targets[trials.rows])[:, None] - means
        errors /= leads.deviations(own, ahead)[:, None]
        self._gaps = np.abs(errors - errors[:, :1]).mean(axis=0)
        kept = ~(past.ticks[trials.origins] < design.setting.broke_at)
        trials = Trials(trials.origins[kept], trials.rows[kept])
        prior = np.array([_CALENDAR_PRIOR, *(expert.forecast_prior for expert in backtests)])
        if since := int(np.sum(past.ticks >= design.setting.broke_at)):
            prior[0] *= 1.0 + _RELEARNING / since
        self.by_lead, errors = leads.fit(
            errors[kept], trials, ahead[kept], past.weights, prior / prior.sum()
        )
        if since:
            self.by_lead = self.by_lead._replace(n_rows=min(len(past.ticks), _OLD_WORTH * since))
        self._recent_high = past.targets[len(past.targets) // 2 :].max()
        self._shape = shape.fit(errors, len(np.unique(trials.rows)))
        if past.is_intermittent():  # the sales lie in a tail that is not measured
            self._shape = shape.centred(self._shape)

    def forecast(
        self, later: Past, future: Past, which: Ints, ahead: Floats, others: Floats, limits: Floats
    ) -> Blended:
        """For the rows `which` of `future`, with their leads, the others' locations and limits."""
        warp, own = self.process.warp, self.process.forecast(later, future, which)
        scales = (leads.deviations(own, ahead) * self.by_lead.factors_at(ahead))[:, None]
        locations = np.column_stack([warp.undo(own.means), others])
        shares = (self.by_lead.shares_at(ahead) + 1e-9) * ~np.isnan(locations)
        locations = np.clip(
            np.where(shares > 0.0, locations, locations[:, :1]), *limits.T[:, :, None]
        )
        astray = np.maximum(own.volatilities / _ASTRAY, 1.0)[:, None] ** 2
        shares[:, :1] /= astray
        usual = np.maximum(scales, _USUAL_GAPS * self._gaps * own.deviations[:, None]) * astray
        gaps = (warp.apply(locations) - warp.apply(locations[:, :1])) / (_DISSENT * usual)
        kept = shares / (1.0 + np.minimum(gaps**2, 1e50) ** 2)
        kept[:, 0] += (shares - kept).sum(axis=1)
        shares = kept / kept.sum(axis=1, keepdims=True)
        centres = locations[:, 0] + (shares * (locations - locations[:, :1])).sum(axis=1)
        spread = scales * self._shape
        quantiles = warp.undo(warp.apply(centres)[:, None] + spread)
        # Above the recent targets and a multiple of the centre, a power scale magnifies the spread
        # no more than at the centre. Otherwise the upper tail would make up most of the mean.
        top = limits[:, 1]
        if warp.power < 1.0:
            top = np.minimum(top, np.maximum(_GROWTH * centres, self._recent_high))
        highest = top[:, None] + spread.clip(0.0) / np.exp(warp.log_slopes(centres))[:, None]
        return Blended(locations, shares, np.minimum(quantiles, highest))
