"""One series' forecaster: the calendar expert, stacked with the others that can forecast.

All work on the calendar expert's scale of the target, and their errors are in its deviations.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.ensemble import shares
from river_tpmoe.ensemble.backtest import (
    WORST,
    Shares,
    Tested,
    Way,
    choose_trials,
    worth_of,
)
from river_tpmoe.ensemble.opinions import SMALLEST
from river_tpmoe.experts.calendar.design import Design
from river_tpmoe.experts.calendar.process import Forecasts, Process
from river_tpmoe.experts.interface import Expert
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.runtime.jit import entry

_CALENDAR_PRIOR = 0.35  # its share before any error is known
_FITS = 2  # of each other expert, in the course of a backtest
# The scale follows the latest innovations by this power, which halves at this lead.
_VOLATILITY, _VOLATILE_TICKS = 0.3, 30.0
# Only the calendar expert sees dates. Another that is this many scales from it, and further than it
# was in the backtest or than the latest row explains, has missed something: it loses half.
_DISSENT, _USUAL_GAPS = 2.0, 0.6
_CONTEST_WORTH = 0.08  # of a row, in the stack of the calendar expert and the stream
_RELEARNING = 24  # rows after a break, for which the experts that do not know of it count for less
_OLD_WORTH = 3  # all rows tell as much as this many times those since a break
_NEW_RECORD = 1.5  # times the worst other error: the most that one across a break counts as


class Borrowed(NamedTuple):
    """What a series' siblings say of it."""

    share: float  # before any of its own errors is known
    locations: Callable[[Floats, Floats], Floats]  # from the times of some origins and their rows


class Blended(NamedTuple):
    """N forecasts by K experts."""

    locations: Floats  # (N, K), within the plausible range
    shares: Floats  # (N, K)
    quantiles: Floats  # (N, those of `shape`)
    means: Floats


def _expected_errors(forecasts: Forecasts, ahead: Floats) -> Floats:
    """The calendar expert's, widened after large innovations and narrowed after small ones."""
    power = _VOLATILITY / (1.0 + np.maximum(ahead, 0.0) / _VOLATILE_TICKS)
    return GAUSSIAN_RATIO * forecasts.deviations * forecasts.volatilities**power


def _unwarned(expected: Floats, ahead: Floats, crosses: np.ndarray, errors: Floats) -> Floats:
    """Breaks come unseen, so a trial that `crosses` one expects what is usual at its lead.

    But its error counts as little more than the other trials' worst. So only a series that has
    jumped before is expected to jump again.
    """
    if not crosses.any() or crosses.all():
        return expected
    columns = np.column_stack([np.ones(len(ahead)), np.log1p(ahead)])
    usual = np.exp(columns @ np.linalg.lstsq(columns[~crosses], np.log(expected[~crosses]))[0])
    worst = min(_NEW_RECORD * np.abs(errors / expected)[~crosses].max(initial=1.0), WORST)
    return np.where(
        crosses, np.minimum(expected, np.maximum(usual, np.abs(errors) / worst)), expected
    )


@entry
def _without_dissent(found: Floats, distances: Floats) -> None:
    for i, own in enumerate(found):
        shares.give_way(own, distances[i], 0)


class Blend:
    """For rows that lack some features. `priors` has the other experts, with their prior shares.

    Those know nothing of features. So they forecast the target less the features' effects, which
    are then added again.
    """

    def __init__(
        self,
        design: Design,
        lacking: frozenset[int],
        priors: Mapping[Expert, float],
        borrowed: Borrowed | None,
    ) -> None:
        self.process, self._borrowed = Process(design, lacking), borrowed
        past, warp, broke_at = design.past, self.process.warp, design.setting.broke_at
        self.names = [
            "calendar",
            *(expert.name for expert in priors),
            *["siblings"] * bool(borrowed),
        ]
        trials, self._effects = choose_trials(len(past.ticks)), self.process.effects(past)
        own, ahead = self.process.backtest(trials), np.subtract(*past.ticks[[*trials[::-1]]])
        means = np.column_stack([own.means, self._backtest(list(priors), trials)])
        means = np.where(np.isnan(means), means[:, :1], means)
        means = np.maximum(means, warp.apply(np.array(warp.lowest)))  # as a forecast's are
        errors = warp.apply(past.targets[trials.rows])[:, None] - means
        crosses = (past.ticks[trials.origins] < broke_at) & (past.ticks[trials.rows] >= broke_at)
        errors /= _unwarned(_expected_errors(own, ahead), ahead, crosses, errors[:, 0])[:, None]
        self._gaps = GAUSSIAN_RATIO * np.abs(errors - errors[:, :1]).mean(axis=0)
        prior, self._n_rows = np.array([_CALENDAR_PRIOR, *priors.values()]), len(past.ticks)
        if since := int(np.sum(past.ticks >= broke_at)):
            prior[0] *= 1.0 + _RELEARNING / since
            self._n_rows = min(self._n_rows, _OLD_WORTH * since)
        if borrowed:
            prior = np.append(prior / prior.sum() * (1.0 - borrowed.share), borrowed.share)
        worth, n_rows = worth_of(trials, past.weights), len(np.unique(trials.rows))
        is_robust = self.process.is_robust
        self._tested = Tested(prior, errors, ahead, worth, n_rows, is_robust)
        centres = warp.undo((means * self._tested.shares).sum(axis=1))
        #: The blend's centre in each trial, and the target.
        self.tried = centres, past.targets[trials.rows]
        self._recent_high = past.targets[len(past.targets) // 2 :].max()

    def _plain(self, rows: Past, effects: Floats) -> Past:
        """The rows as the other experts see them. Unless it is bent, the scale keeps its zero."""
        warp = self.process.warp
        if warp.power < 1.0:
            return rows._replace(targets=warp.apply(rows.targets) - effects)
        return rows._replace(targets=rows.targets - effects * warp.unit * warp.size)

    def _warped(self, found: list[Floats], rows: Past, effects: Floats, trials: Trials) -> Floats:
        """The other experts' locations on the calendar expert's scale, and then the siblings'."""
        warp = self.process.warp
        found = [effects[trials.rows] + (f if warp.power < 1.0 else warp.apply(f)) for f in found]
        if self._borrowed:
            found.append(warp.apply(self._borrowed.locations(*rows.times[[*trials]])))
        return np.reshape(found, (-1, len(trials.rows))).T

    def _backtest(self, experts: list[Expert], trials: Trials) -> Floats:
        past = self._plain(self.process.design.past, self._effects)
        self._forecasters = [expert.forecaster(past) for expert in experts]
        parts = [Trials(*part) for part in np.array_split(np.array(trials), _FITS, axis=1)]
        fitted = [(past.take(slice(p.origins[0] + 1)), p) for p in parts if len(p.rows)]
        found = [np.hstack([e.forecaster(f)(past, part) for f, part in fitted]) for e in experts]
        return self._warped(found, past, self._effects, trials)

    def _of_others(self, later: Past, future: Past, which: Ints) -> Floats:
        rows = self.process.design.past.then(later).then(future)
        n, effects = len(rows.ticks) - len(future.ticks), self.process.effects(rows, self._effects)
        plain, trials = self._plain(rows, effects), Trials(np.full(len(which), n - 1), n + which)
        return self._warped([f(plain, trials) for f in self._forecasters], rows, effects, trials)

    @functools.cached_property
    def _contest(self) -> tuple[Shares, float]:
        """A stack of the calendar expert and the stream's predictions, and their usual error.

        Its knots are not leads, but how far apart the two were, in those errors.
        """
        past = self.process.design.past
        rows = np.unique(choose_trials(len(past.ticks)).origins) + 1
        rows = rows[~np.isnan(past.predicted[rows])]
        own = self.process.warp.undo(self.process.backtest(Trials(rows - 1, rows)).means)
        errors = np.column_stack([own, past.predicted[rows]]) - past.targets[rows, None]
        usual = float(np.abs(errors[:, 1]).mean()) + SMALLEST if len(rows) else math.inf
        gaps = np.abs(errors[:, 0] - errors[:, 1]) / usual
        worth = _CONTEST_WORTH * gaps.clip(1.0, WORST)
        return Shares(np.array([0.0, 1.0]), errors / usual, gaps, worth), usual

    def share_beside_stream(self, gap: float) -> float:
        """The forecast's share of the next row, if the stream's own prediction is this far off.

        The stream takes a yearly peak for an outlier, and the calendar is slow to see a change.
        """
        contest, usual = self._contest
        return float(contest.at(np.array([abs(gap) / usual]))[0][0, 0])

    def forecast(
        self, later: Past, future: Past, which: Ints, ahead: Floats, limits: Floats
    ) -> Blended:
        """For the rows `which` of `future`, with their leads and their plausible ranges."""
        warp, own = self.process.warp, self.process.forecast(later, future, which)
        means = np.column_stack([own.means, self._of_others(later, future, which)])
        found, factors = self._tested.at(ahead)
        found = (found + 1e-9) * ~np.isnan(means)
        scales = _expected_errors(own, ahead) * factors
        means = np.where(found > 0.0, means, means[:, :1]).clip(*warp.apply(limits).T[:, :, None])
        if self.process.is_robust:
            usual = np.maximum(
                scales[:, None] / GAUSSIAN_RATIO, _USUAL_GAPS * self._gaps * own.deviations[:, None]
            )
            gaps = means - means[:, :1]
            gaps -= gaps.clip(min(own.surprise, 0.0), max(own.surprise, 0.0))
            _without_dissent(found, np.abs(gaps) / (_DISSENT * usual))
        found /= found.sum(axis=1, keepdims=True)
        back = Way(warp.undo, self._recent_high if warp.power < 1.0 else math.inf, limits[:, 1])
        spread = self._tested.predict(
            (found * means).sum(axis=1), scales, ahead, back, self._n_rows
        )
        return Blended(warp.undo(means), found, *spread)
