"""The experts' shares and the forecast's scale at each lead, from the errors of a backtest.

Both are fitted at a few leads, from the shortest up, each with the one before as its prior.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.experts.calendar.design import WINDOW, scattered
from river_tpmoe.experts.calendar.process import Forecasts
from river_tpmoe.inputs.past import Trials
from river_tpmoe.runtime.arrays import Floats

_KNOTS = np.log(3.0) * np.arange(6)  # logarithms of leads
_FIRST_PART, _FEWEST_BEFORE = 3, 4  # the first origin follows a third of the rows, and these
_MOST_TRIALS, _TRIALS_PER_ROW = 3000, 8
_MEMORY = 1000.0  # rows, over which an error's weight fades
_SHARE_PRIOR, _SCALE_PRIOR = 100.0, 30.0  # the errors that each prior is worth
_LARGE, _WORST = 2.0, 30.0  # deviations: beyond which a row counts for less; an error at most
# The scale follows the latest innovations by this power, which halves at this lead.
_VOLATILITY, _VOLATILE_TICKS = 0.3, 30.0
# A backtest flatters a model whose settings were fitted to the same rows, most of all a short one.
_OPTIMISM, _OPTIMISM_GROWTH = 4.0, 0.5


class ByLead(NamedTuple):
    """At each of the knots, for K experts."""

    shares: Floats  # (knots, K)
    log_scales: Floats  # of the errors, over the calendar expert's deviations
    n_rows: int

    def shares_at(self, leads: Floats) -> Floats:
        """(leads, K)"""
        return np.array([np.interp(_log(leads), _KNOTS, own) for own in self.shares.T]).T

    def factors_at(self, leads: Floats) -> Floats:
        """On the calendar expert's deviation."""
        optimism = (
            1.0 + _OPTIMISM * np.clip(leads, 1.0, self.n_rows) ** _OPTIMISM_GROWTH / self.n_rows
        )
        return np.exp(np.interp(_log(leads), _KNOTS, self.log_scales)) * optimism


def _log(leads: Floats) -> Floats:
    return np.log(np.maximum(leads, 1.0))


def choose_trials(n_rows: int) -> Trials:
    """Origins all over the latest rows, each with a lead whose logarithm is about uniform."""
    first = max(n_rows // _FIRST_PART, _FEWEST_BEFORE, n_rows - WINDOW // 2)
    tested = n_rows - 1 - first
    n = min(_TRIALS_PER_ROW * tested, _MOST_TRIALS)
    origins = first + np.arange(n) * tested // n
    longest = min(tested, math.exp(_KNOTS[-1] + 0.5))
    rows = origins + ((longest + 1.0) ** scattered(n)).astype(np.int64)
    return Trials(origins[rows < n_rows], rows[rows < n_rows])


def deviations(forecasts: Forecasts, leads: Floats) -> Floats:
    """The calendar expert's, widened after large innovations and narrowed after small ones."""
    power = _VOLATILITY / (1.0 + np.maximum(leads, 0.0) / _VOLATILE_TICKS)
    return forecasts.deviations * forecasts.volatilities**power


def _least_squares(errors: Floats, weights: Floats, prior: Floats, pull: float) -> Floats:
    """The shares with the least mean square. `pull` is the prior's weight over the errors'."""
    products = (errors.T * weights) @ errors / weights.sum()
    products /= products.diagonal().min() + 1e-12
    # Shares that add up to 1 have share - prior = (I - prior 1') share, so both parts are
    # quadratic forms, and their least value lies along the solution with any other sum.
    away = np.eye(len(prior)) - prior[:, None]
    form = products + pull * away.T @ away + 1.0
    factor = np.linalg.cholesky(form + 1e-9 * np.diag(form.diagonal()))
    shares = nnls(factor.T, np.linalg.solve(factor, np.ones(len(prior))))[0]
    return shares / shares.sum()


def fit(
    errors: Floats, trials: Trials, leads: Floats, weights: Floats, prior: Floats
) -> tuple[ByLead, Floats]:
    """`errors` has a column for each expert, in `deviations`. The blend's are returned too."""
    n_rows = len(weights)
    tested = n_rows - trials.origins[0] if len(leads) else 0
    least = np.abs(errors).min(axis=1, keepdims=True)
    tamed = np.clip(errors / np.maximum(least / _LARGE, 1.0), -_WORST, _WORST)
    weights = np.minimum(weights[trials.rows], 1.0) * np.exp((trials.rows - n_rows) / _MEMORY)
    shares, log_scales = [prior], [0.0]
    for near in (np.interp(_log(leads), _KNOTS, hat) for hat in np.eye(len(_KNOTS))):
        shares.append(shares[-1])
        log_scales.append(log_scales[-1])
        if not (own := near * weights).sum():
            continue
        # Errors at a long lead overlap, so they say less than their number.
        count = min(
            near.sum(), tested / math.sqrt(np.average(trials.rows - trials.origins, weights=own))
        )
        shares[-1] = _least_squares(tamed, own, shares[-1], _SHARE_PRIOR / count)
        size = np.average(np.minimum(np.abs(errors @ shares[-1]), _WORST), weights=own)
        measured = math.log(size / GAUSSIAN_RATIO + 1e-3)
        log_scales[-1] += (measured - log_scales[-1]) * count / (count + _SCALE_PRIOR)
    found = ByLead(np.array(shares[1:]), np.array(log_scales[1:]), n_rows)
    scales = np.exp(np.interp(_log(leads), _KNOTS, found.log_scales))
    return found, (errors * found.shares_at(leads)).sum(axis=1).clip(-_WORST, _WORST) / scales
