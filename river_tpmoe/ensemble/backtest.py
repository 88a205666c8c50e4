"""A stack and a calibration for forecasts, which learn from the errors of a backtest."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.ensemble import leads, scale, shape, stack
from river_tpmoe.ensemble.scale import Scale
from river_tpmoe.ensemble.stack import Stack
from river_tpmoe.experts.calendar.design import WINDOW, scattered
from river_tpmoe.inputs.past import Trials
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.runtime.jit import entry

_FIRST_PART, _FEWEST_BEFORE = 3, 4  # the first origin follows a third of the rows, and these
_MOST_TRIALS, _TRIALS_PER_ROW = 3000, 8
_RECENCY = 1.5  # origins lie closer together the later they are, so that old errors fade
LONGEST_LEAD = math.exp(leads.SPACING * (leads.N_KNOTS - 0.5))
# The experts were fitted to the rows that they are tested on. So a trial counts for this little,
# and its errors show that tails are wide much sooner than that they are narrow or skewed.
_STACK_WORTH, _SHAPE_PRIOR_ROWS, _WIDE_PRIOR_ROWS = 0.2, 300.0, 20.0
# The variance of Student-t errors' sizes over their squared mean, and the most times that.
_USUAL_UNEVENNESS, _MOST_UNEVEN = 0.7, 4.0
_OPTIMISM = 4.0  # rows; see `predict`
_GROWTH, _NUDGE = 2.0, 1e-3  # targets up to this many times a centre are usual; for a slope
#: In scales: the most that an error counts as.
WORST = 30.0
_LARGE = 2.0  # deviations, beyond which a row that no expert foresaw counts for less


def choose_trials(n_rows: int) -> Trials:
    """Origins all over the latest rows, each with a lead whose logarithm is about uniform."""
    first = max(n_rows // _FIRST_PART, _FEWEST_BEFORE, n_rows - WINDOW // 2)
    tested = n_rows - 1 - first
    n = min(_TRIALS_PER_ROW * tested, _MOST_TRIALS)
    ages = tested * (1.0 - np.arange(n) / n) ** _RECENCY
    origins = n_rows - 1 - np.ceil(ages).astype(np.int64)
    rows = origins + ((min(tested, LONGEST_LEAD) + 1.0) ** scattered(n)).astype(np.int64)
    return Trials(origins[rows < n_rows], rows[rows < n_rows])


def worth_of(trials: Trials, weights: Floats) -> Floats:
    """What each trial counts for. Errors at a long lead overlap, and say less than their number."""
    ahead = trials.rows - trials.origins
    _, own, counts = np.unique(np.rint(np.log(ahead) / leads.SPACING), False, True, True)
    tested = len(weights) - trials.origins[:1]
    return np.minimum(tested / np.sqrt(ahead) / counts[own], weights[trials.rows].clip(max=1.0))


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


class Shares:
    """A stack of K experts by lead, from their `errors` in N trials, which are in scales."""

    def __init__(self, prior: Floats, errors: Floats, ahead: Floats, weights: Floats) -> None:
        self._prior, self._scale = prior / prior.sum(), scale.new_scale()
        self._stack = stack.new_stack(len(prior))
        _learn_shares(self._stack, _logs(ahead), errors.clip(-WORST, WORST).copy(), weights)

    def at(self, ahead: Floats) -> tuple[Floats, Floats]:
        """The shares at some leads, and the factors on the scales."""
        distinct, places = np.unique(ahead, return_inverse=True)
        found, factors = np.tile(self._prior, (len(distinct), 1)), np.zeros(len(distinct))
        _at_leads(self._stack, self._scale, _logs(distinct), found, factors)
        return found[places], factors[places]


class Way(NamedTuple):
    """From the scale of the errors back to the target's."""

    undo: Callable[[Floats], Floats]
    usual_high: float  # the highest recent target; infinite if the scale is straight
    limits: Floats | float = math.inf  # of a plausible mean

    def at(self, middles: Floats, spread: Floats) -> Floats:
        """Beyond the usual targets, the spread is magnified no more than it is at the centre."""
        centres, nudged = self.undo(middles), self.undo(middles + _NUDGE)
        top = np.minimum(self.limits, np.maximum(_GROWTH * centres, self.usual_high))
        highest = top[:, None] + spread.clip(0.0) * ((nudged - centres) / _NUDGE)[:, None]
        return np.minimum(self.undo(middles[:, None] + spread), highest)


class Tested(Shares):
    """With the calibration of the stack's own errors. The trials were of `n_rows` distinct rows."""

    def __init__(
        self, prior: Floats, errors: Floats, ahead: Floats, worth: Floats, n_rows: int, tames: bool
    ) -> None:
        least = GAUSSIAN_RATIO * np.abs(errors).min(axis=1, keepdims=True)
        tamed = (errors / np.maximum(tames * least / _LARGE, 1.0)).clip(-WORST, WORST)
        knots = np.rint(_logs(ahead) / leads.SPACING).astype(np.int64)
        counts = np.bincount(knots)[knots]
        best = np.min([np.bincount(knots, own**2) for own in tamed.T], axis=0)[knots] / counts
        super().__init__(prior, tamed, ahead, _STACK_WORTH * worth / (best + 1e-12))
        #: The shares in each trial.
        self.shares = self.at(ahead)[0]
        errors = (errors * self.shares).sum(axis=1).clip(-WORST, WORST)
        _learn_scales(self._scale, _logs(ahead), errors, worth)
        errors /= self.at(ahead)[1]
        whole = shape.fit(errors, n_rows, _SHAPE_PRIOR_ROWS)
        self._summary, self._bias = shape.summary(errors), tames * shape.mean_of(whole)
        self._shapes = np.tile(whole, (leads.N_KNOTS, 1))
        for knot in np.unique(knots[knots < leads.N_KNOTS]).tolist():
            own = errors[knots == knot]
            n = min(n_rows, len(own))
            share = n / (n + _WIDE_PRIOR_ROWS) - n_rows / (n_rows + _SHAPE_PRIOR_ROWS)
            self._shapes[knot:] = np.sort(whole + max(share, 0.0) * shape.excess(own))
        sizes = np.abs(errors) + 1e-9
        found = tames * sizes.var() / sizes.mean() ** 2 / _USUAL_UNEVENNESS
        # A scale that a few large errors make up is less sure, which shows in the tails.
        self._doubt = 1.0 + (np.clip(found, 1.0, _MOST_UNEVEN) - 1.0) * shape.REMOTENESS

    def predict(
        self, middles: Floats, scales: Floats, ahead: Floats, back: Way, n_fitted: int
    ) -> tuple[Floats, Floats]:
        """The quantiles and the means of some targets, whose centres on a bent scale are `middles`.

        Errors will be larger than they were on the fitted rows, most of all if those are few. On a
        bent scale that would overstate the mean, which is instead Duan's (1983) smearing estimate.
        """
        places, knots = _logs(ahead) / leads.SPACING, np.arange(leads.N_KNOTS)
        shapes = np.column_stack([np.interp(places, knots, own) for own in self._shapes.T])
        shapes *= 1.0 + np.outer(
            _OPTIMISM * ahead.clip(1.0, n_fitted) ** 0.5 / n_fitted, self._doubt
        )
        weights, errors = self._summary
        spread = scales[:, None] * np.hstack(
            [shapes, np.tile(self._bias + errors, (len(ahead), 1))]
        )
        found = back.at(middles, spread)
        return found[:, : shape.N_QUANTILES], found[:, shape.N_QUANTILES :] @ weights


def _logs(ahead: Floats) -> Floats:
    return np.log(np.maximum(ahead, 1.0))
