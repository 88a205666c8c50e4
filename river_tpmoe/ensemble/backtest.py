"""A stack and a calibration for one series' forecasts, which learn from a backtest.

The calendar expert and the others that can forecast stored rows from earlier origins. Their errors
are measured on the calendar expert's scale, and in its deviations.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.ensemble import leads, scale, shape, shares, stack
from river_tpmoe.ensemble.opinions import SMALLEST
from river_tpmoe.ensemble.scale import Scale
from river_tpmoe.ensemble.stack import Stack
from river_tpmoe.experts.calendar.design import WINDOW, Design, scattered
from river_tpmoe.experts.calendar.process import Forecasts, Process
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.runtime.jit import entry

_FIRST_PART, _FEWEST_BEFORE = 3, 4  # the first origin follows a third of the rows, and these
_MOST_TRIALS, _TRIALS_PER_ROW = 3000, 8
_CALENDAR_PRIOR = 0.35  # its share before any error is known
# The experts were fitted to the rows that they are tested on, so each trial counts for this little.
_STACK_WORTH, _SHAPE_PRIOR_ROWS = 0.08, 200.0
_LARGE, _WORST = 2.0, 30.0  # deviations: beyond which a row counts for less; an error at most
# The scale follows the latest innovations by this power, which halves at this lead.
_VOLATILITY, _VOLATILE_TICKS = 0.3, 30.0
# For the same reason errors will be larger than they were, most of all in a short series.
_OPTIMISM, _OPTIMISM_GROWTH = 4.0, 0.5
# Only the calendar expert sees features and dates. Another that is this many scales from it, and
# further than it was in the backtest, has missed something. It loses half of its share.
_DISSENT, _USUAL_GAPS = 2.0, 0.6
_ASTRAY = 2.5  # with its latest innovations beyond this size, the calendar expert loses share
_GROWTH = 2.0  # times the centre of a forecast; see `forecast`
_RELEARNING = 24  # rows after a break, for which the experts that do not know of it count for less
_OLD_WORTH = 3  # all rows tell as much as this many times those since a break


class Tested(NamedTuple):
    """An expert's backtest."""

    name: str
    prior: float  # its share before any error is known
    locations: Floats  # for each of `choose_trials`


class Blended(NamedTuple):
    """N forecasts by K experts, of which the calendar expert is the first."""

    locations: Floats  # (N, K), within the plausible range
    shares: Floats  # (N, K)
    quantiles: Floats  # (N, those of `shape`)


def choose_trials(n_rows: int) -> Trials:
    """Origins all over the latest rows, each with a lead whose logarithm is about uniform."""
    first = max(n_rows // _FIRST_PART, _FEWEST_BEFORE, n_rows - WINDOW // 2)
    tested = n_rows - 1 - first
    n = min(_TRIALS_PER_ROW * tested, _MOST_TRIALS)
    origins = first + np.arange(n) * tested // n
    longest = min(tested, math.exp(leads.SPACING * (leads.N_KNOTS - 1) + 0.5))
    rows = origins + ((longest + 1.0) ** scattered(n)).astype(np.int64)
    return Trials(origins[rows < n_rows], rows[rows < n_rows])


def _worth(trials: Trials, past: Past) -> Floats:
    """What each trial counts for. Errors at a long lead overlap, and say less than their number."""
    ahead = trials.rows - trials.origins
    _, own, counts = np.unique(np.rint(np.log(ahead) / leads.SPACING), False, True, True)
    tested = len(past.ticks) - trials.origins[:1]
    return np.minimum(
        tested / np.sqrt(ahead) / counts[own], past.weights[trials.rows].clip(max=1.0)
    )


def _expected_errors(forecasts: Forecasts, ahead: Floats) -> Floats:
    """The calendar expert's, widened after large innovations and narrowed after small ones."""
    power = _VOLATILITY / (1.0 + np.maximum(ahead, 0.0) / _VOLATILE_TICKS)
    return GAUSSIAN_RATIO * forecasts.deviations * forecasts.volatilities**power


@entry
def _learn_shares(fits: Stack, log_leads: Floats, errors: Floats, weights: Floats) -> None:
    for i, own in enumerate(errors):
        stack.learn_lead(fits, log_leads[i], own, weights[i])


@entry
def _learn_scales(sizes: Scale, log_leads: Floats, errors: Floats, weights: Floats) -> None:
    for i, error in enumerate(errors):
        scale.learn_lead(sizes, log_leads[i], abs(error), weights[i])


@entry
def _at_leads(fits: Stack, sizes: Scale, log_leads: Floats, found: Floats, factors: Floats) -> None:
    """`found` has the prior shares at each lead, and gets the fitted ones."""
    for i, log_lead in enumerate(log_leads):
        stack.for_lead(fits, log_lead, found[i])
        factors[i] = math.exp(scale.of_lead(sizes, log_lead))


@entry
def _without_dissent(found: Floats, distances: Floats) -> None:
    for i, own in enumerate(found):
        shares.give_way(own, distances[i], 0)


class Blend:
    """The forecaster for rows that lack some features, which is fitted without them."""

    def __init__(self, design: Design, lacking: frozenset[int], others: Sequence[Tested]) -> None:
        self.process, past = Process(design, lacking), design.past
        trials, warp = choose_trials(len(past.ticks)), self.process.warp
        own, ahead = self.process.backtest(trials), np.subtract(*past.ticks[[*trials[::-1]]])
        means = np.array([own.means, *(warp.apply(other.locations) for other in others)]).T
        means = np.where(np.isnan(means), means[:, :1], means)
        means = np.maximum(means, warp.apply(np.array(warp.lowest)))  # as a forecast's are
        errors = warp.apply(past.targets[trials.rows])[:, None] - means
        errors /= _expected_errors(own, ahead)[:, None]
        self._gaps = GAUSSIAN_RATIO * np.abs(errors - errors[:, :1]).mean(axis=0)
        self._prior = np.array([_CALENDAR_PRIOR, *(other.prior for other in others)])
        self._n_rows = len(past.ticks)
        if since := int(np.sum(past.ticks >= design.setting.broke_at)):
            self._prior[0] *= 1.0 + _RELEARNING / since
            self._n_rows = min(self._n_rows, _OLD_WORTH * since)
        kept = ~(past.ticks[trials.origins] < design.setting.broke_at)
        trials = Trials(trials.origins[kept], trials.rows[kept])
        errors = self._learn(errors[kept], ahead[kept], _worth(trials, past))
        centres = warp.undo((means[kept] * self._at(ahead[kept])[0]).sum(axis=1))
        #: The blend's centre in each trial, and the target.
        self.tried = centres, past.targets[trials.rows]
        self._shape = shape.fit(errors, len(np.unique(trials.rows)), _SHAPE_PRIOR_ROWS)
        if past.is_intermittent():  # the sales lie in a tail that is not measured
            self._shape = shape.centred(self._shape)
        self._recent_high = past.targets[len(past.targets) // 2 :].max()

    def _learn(self, errors: Floats, ahead: Floats, worth: Floats) -> Floats:
        """Fit the stack and the scale to the experts' errors. Returns the blend's, in scales."""
        self._stack, self._scale = stack.new_stack(len(self._prior)), scale.new_scale()
        log_leads, least = np.log(np.maximum(ahead, 1.0)), np.abs(errors).min(axis=1, keepdims=True)
        tamed = np.clip(errors / np.maximum(GAUSSIAN_RATIO * least / _LARGE, 1.0), -_WORST, _WORST)
        knots = np.rint(log_leads / leads.SPACING).astype(np.int64)
        counts = np.bincount(knots)[knots]
        best = np.min([np.bincount(knots, own**2) for own in tamed.T], axis=0)[knots] / counts
        weights = _STACK_WORTH * worth / (best + 1e-12)
        _learn_shares(self._stack, log_leads, np.ascontiguousarray(tamed), weights)
        errors = (errors * self._at(ahead)[0]).sum(axis=1).clip(-_WORST, _WORST)
        _learn_scales(self._scale, log_leads, errors, worth)
        return errors / self._at(ahead)[1]

    def _at(self, ahead: Floats) -> tuple[Floats, Floats]:
        """The shares at some leads, and the factors on the calendar expert's errors."""
        distinct, places = np.unique(ahead, return_inverse=True)
        found, factors = (
            np.tile(self._prior / self._prior.sum(), (len(distinct), 1)),
            distinct * 0.0,
        )
        _at_leads(self._stack, self._scale, np.log(np.maximum(distinct, 1.0)), found, factors)
        return found[places], factors[places]

    @functools.cached_property
    def _contest(self) -> tuple[Stack, float]:
        """A stack of the calendar expert and the stream's predictions, and their usual error.

        Its knots are not leads, but how far apart the two were, in those errors.
        """
        past, fits = self.process.design.past, stack.new_stack(2)
        rows = np.unique(choose_trials(len(past.ticks)).origins) + 1
        rows = rows[~np.isnan(past.predicted[rows])]
        own = self.process.warp.undo(self.process.backtest(Trials(rows - 1, rows)).means)
        errors = np.column_stack([own, past.predicted[rows]]) - past.targets[rows, None]
        usual = float(np.abs(errors[:, 1]).mean()) + SMALLEST if len(rows) else math.inf
        gaps = np.abs(errors[:, 0] - errors[:, 1]) / usual
        worth = _STACK_WORTH * np.minimum(gaps.clip(min=1.0), _WORST)
        _learn_shares(fits, np.log(gaps + SMALLEST), (errors / usual).clip(-_WORST, _WORST), worth)
        return fits, usual

    def share_beside_stream(self, gap: float) -> float:
        """The forecast's share of the next row, if the stream's own prediction is this far off.

        The stream takes a yearly peak for an outlier, and the calendar is slow to see a change.
        """
        (fits, usual), found = self._contest, np.array([[0.0, 1.0]])
        _at_leads(fits, self._scale, np.log([abs(gap) / usual + SMALLEST]), found, np.zeros(1))
        return float(found[0, 0])

    def forecast(
        self, later: Past, future: Past, which: Ints, ahead: Floats, others: Floats, limits: Floats
    ) -> Blended:
        """For the rows `which` of `future`, with their leads, the others' locations and limits."""
        warp, own = self.process.warp, self.process.forecast(later, future, which)
        locations = np.column_stack([warp.undo(own.means), others])
        found, factors = self._at(ahead)
        found = (found + 1e-9) * ~np.isnan(locations)
        factors *= (
            1.0 + _OPTIMISM * ahead.clip(1.0, self._n_rows) ** _OPTIMISM_GROWTH / self._n_rows
        )
        scales = (_expected_errors(own, ahead) * factors)[:, None]
        locations = np.where(found > 0.0, locations, locations[:, :1]).clip(*limits.T[:, :, None])
        astray = np.maximum(own.volatilities / _ASTRAY, 1.0)[:, None] ** 2
        found[:, :1] /= astray
        usual = np.maximum(
            scales / GAUSSIAN_RATIO, _USUAL_GAPS * self._gaps * own.deviations[:, None]
        )
        gaps = np.abs(warp.apply(locations) - warp.apply(locations[:, :1]))
        _without_dissent(found, gaps / (_DISSENT * usual * astray))
        found /= found.sum(axis=1, keepdims=True)
        centres = locations[:, 0] + (found * (locations - locations[:, :1])).sum(axis=1)
        spread = scales * self._shape
        quantiles = warp.undo(warp.apply(centres)[:, None] + spread)
        # Above the recent targets and a multiple of the centre, a power scale magnifies the spread
        # no more than at the centre. Otherwise the upper tail would make up most of the mean.
        top = limits[:, 1]
        if warp.power < 1.0:
            top = np.minimum(top, np.maximum(_GROWTH * centres, self._recent_high))
        highest = top[:, None] + spread.clip(0.0) / np.exp(warp.log_slopes(centres))[:, None]
        return Blended(locations, found, np.minimum(quantiles, highest))
