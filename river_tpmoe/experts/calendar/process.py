"""The fitted process: its backtest, and its forecasts once later rows have come.

With the rows in order of time and C = L L', the innovations are z = inv(L) y. The forecast of row j
from the rows up to o is the sum of L[j, k] z[k] over k <= o, and its variance that of L[j, k]^2
over k > o. So one factor holds the forecasts from every origin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.experts.calendar import amplitudes, unusual
from river_tpmoe.experts.calendar.amplitudes import (
    Residuals,
    cholesky,
    leave_one_out,
    outlier_noise,
)
from river_tpmoe.experts.calendar.budget import Kept
from river_tpmoe.experts.calendar.covariance import Points
from river_tpmoe.experts.calendar.design import DATES, WINDOW, Design
from river_tpmoe.experts.calendar.terms import list_terms
from river_tpmoe.inputs.past import Past, Trials
from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.runtime.jit import entry

# Rows are solved for in blocks of one size, so that no result depends on how many are asked for.
_BLOCK, _LATER_BLOCK = 24, 8
_JITTER = 1e-8  # of a row's prior variance
_VOLATILITY_RATE, _LARGEST_SURPRISE = 0.1, 10.0
_OUTLIER_ROUNDS = 2
_RESPONSES = 14  # the latest rows, whose responses to earlier innovations are averaged
_LEAST_PART = 0.005  # of the variation, for a kind of term to be reported


class Forecasts(NamedTuple):
    """On the warped scale."""

    means: Floats
    deviations: Floats
    volatilities: Floats  # the size of the latest innovations at the origin; 1 is usual
    surprise: float = 0.0  # the error of the latest row, one step ahead


@entry
def _from_origins(factor: Floats, z: Floats, origins: Ints, rows: Ints, out: Floats) -> None:
    for i, origin in enumerate(origins):
        row, mean, variance = factor[rows[i]], 0.0, 0.0
        for k in range(origin + 1):
            mean += row[k] * z[k]
        for k in range(origin + 1, rows[i] + 1):
            variance += row[k] * row[k]
        out[0, i], out[1, i] = mean, variance


def _solve(factor: Floats, columns: Floats) -> Floats:
    """inv(L) times each row of `columns`."""
    return blas.dtrsm(1.0, factor.T, columns.T, trans_a=True).T


def _volatilities(first: float, factor: Floats, z: Floats, extra: Floats) -> Floats:
    """A running mean of the absolute innovations, as they would be without any `extra` noise."""
    squares = factor.diagonal() ** 2
    sizes = np.abs(z) * np.sqrt(squares / np.maximum(squares - extra, 1e-12 * squares))
    found = [first]
    for size in np.minimum(sizes / GAUSSIAN_RATIO, _LARGEST_SURPRISE).tolist():
        found.append(found[-1] + _VOLATILITY_RATE * (size - found[-1]))
    return np.maximum(found[1:], 1.0 / _LARGEST_SURPRISE)


class Process:
    """Fitted to a design's rows, without the features that are `lacking`."""

    def __init__(self, design: Design, lacking: frozenset[int]) -> None:
        self.design, self.lacking = design, lacking
        rows, day = design.past.take(design.window), design.setting.day
        means = design.features.means(design.past)[:, :, design.window]
        points = design.points(rows, means, lacking)
        terms = list_terms(design.seasons, design.span, day, points.attributes, design.cycles)
        targets = np.array([w.apply(rows.targets) - design.offsets(rows, w) for w in design.warps])
        centres = targets.mean(axis=1)
        slopes = np.array([w.log_slopes(rows.targets).sum() for w in design.warps])
        self.is_robust = not rows.is_intermittent()  # or each sale would be an outlier
        centred = targets - centres[:, None]
        fit = amplitudes.fit(
            terms, design.step, points, centred, slopes, design.usual, self.is_robust
        )
        self.kernel, self.warp, self._centre = fit.kernel, design.warps[fit.warp], centres[fit.warp]
        self._noise = self.kernel.only(lambda term: term.profile is None)
        since = ~(rows.ticks < design.setting.broke_at)
        sides = fit.residuals, Residuals(*(column[since] for column in fit.residuals))
        self._typical = max(map(unusual.typical, sides))
        errors, variances = fit.residuals.errors, self._typical * fit.residuals.variances
        pairs = zip(terms, self.kernel.amplitudes.tolist(), strict=True)
        of_dates = {term.coordinates: a for term, a in pairs if term.coordinates in DATES}
        self.date_sizes = unusual.date_sizes(rows.days, Residuals(errors, variances), of_dates)
        self.points = (
            design.points(rows, means, lacking, self.date_sizes) if self.date_sizes else points
        )
        gained = self.kernel.variances(self.points) - self.kernel.variances(points)
        self._extra = self._extra_noise(
            rows, points, Residuals(errors, variances + gained.clip(0.0))
        )
        explained = rows.targets[self._extra <= self._noise.variances(points)]
        #: The lowest and the highest target that it does not take for an outlier.
        self.range = explained.min(initial=np.inf), explained.max(initial=-np.inf)
        self._factor, self._blocks = Kept(), Kept()
        factor = self._factor.get(self._factorise)
        self._z = _solve(factor, (targets[fit.warp] - self._centre)[None])[0]
        self._surprise = float(self._z[-1] * factor[-1, -1])
        self._volatility = _volatilities(1.0, factor, self._z, self._extra)

    def _extra_noise(self, rows: Past, points: Points, residuals: Residuals) -> Floats:
        if not self.is_robust:
            return np.zeros(len(rows.days))
        days = rows.days if self.design.setting.day > 2.0 else None
        return unusual.extra_noise(residuals, self._noise.variances(points), days)

    def _factorise(self) -> Floats:
        matrix, prior = (
            self.kernel.between(self.points, self.points),
            self.kernel.variances(self.points),
        )
        np.fill_diagonal(matrix, prior + self._extra)
        return cholesky(matrix, _JITTER * prior)

    def _shifts(self, rows: Past) -> Floats:
        return self._centre + self.design.offsets(rows, self.warp)

    def weights(self) -> Floats:
        """inv(C) y, whose product with the covariances of a row is its mean."""
        return blas.dtrsm(1.0, self._factor.get(self._factorise).T, self._z[:, None])[:, 0]

    def effects(self, rows: Past, known: Floats | None = None) -> Floats:
        """What the features add to each of the design's rows and any later ones, beyond the usual.

        `known` are those of the design's rows. Rows before the latest `WINDOW` are left at 0.
        """
        design, found = self.design, np.zeros(len(rows.ticks))
        first = max(len(found) - WINDOW, 0) if known is None else len(known)
        kernel = self.kernel.only(lambda term: term.name.startswith("feature"))
        if kernel.terms:
            new, means = rows.take(slice(first, None)), design.features.means(rows)[:, :, first:]
            points = design.points(new, means, self.lacking)
            found[first:] = kernel.times(points, self.points, self.weights())
        if known is None:
            self._usual_effect = float(np.median(found[first:]))
        else:
            found[:first] = known
        found[first:] -= self._usual_effect
        return found

    def parts(self) -> dict[str, float]:
        """The share of the rows' variation that each kind of term explains, the largest first."""
        weights, found = self.weights(), {}
        for name in dict.fromkeys(term.name for term in self.kernel.terms):
            kernel = self.kernel.named({name})
            values = kernel.times(self.points, self.points, weights)
            if name == "noise":
                values = (kernel.variances(self.points) + self._extra) * weights
            found[name] = float(values.var())
        total, ranked = sum(found.values()), sorted(found, key=lambda name: -found[name])
        return {name: found[name] / total for name in ranked if found[name] > _LEAST_PART * total}

    def backtest(self, trials: Trials) -> Forecasts:
        """Forecasts of the design's rows. All places must lie in the window's unthinned part."""
        past, window = self.design.past, self.design.window
        origins, rows = (places - (len(past.ticks) - len(window)) for places in trials)
        out = np.empty((2, len(rows)))
        _from_origins(self._factor.get(self._factorise), self._z, origins, rows, out)
        variances = np.maximum(out[1] - self._extra[rows], 1e-12 * out[1])
        means = out[0] + self._shifts(past.take(trials.rows))
        return Forecasts(means, np.sqrt(variances), self._volatility[origins])

    def innovations(self) -> tuple[Floats, Floats, Floats]:
        """The rows' times, their errors one step ahead, and how much of one lasts at each lag."""
        factor, n = self._factor.get(self._factorise), len(self._z)
        latest = range(n - min(_RESPONSES, n // 4 + 1), n)
        response = np.mean([factor[i, i::-1][: n // 2] / factor[i, i] for i in latest], axis=0)
        sizes = np.append(1.0, self._volatility[:-1]) ** 0.5
        return self.design.past.times[self.design.window], self._z / sizes, response

    def _covariances(self, points: Points, start: int, size: int) -> Floats:
        """Those of `size` rows from `start` on with the window, or zeros where rows run out."""
        block = np.zeros((size, len(self._z)))
        if n := len(points.times[start : start + size]):
            block[:n] = self.kernel.between(points.take(slice(start, start + size)), self.points)
        return block

    def _explained(self, covariances: Floats) -> Floats:
        """inv(L) times each row."""
        return _solve(self._factor.get(self._factorise), covariances)

    def _explain_later(self, later: Points, asked: Points) -> tuple[Floats, Floats]:
        """The same for the rows that have come since the fit, and the first block of those asked.

        Most of a solution's time goes into reading the factor. So whole blocks of later rows are
        kept, and the rest share a solution with the rows that are asked for.
        """
        n, size = len(later.times), _LATER_BLOCK
        kept = self._blocks.get(lambda: np.zeros((0, len(self._z))))
        whole = n - n % size
        starts = range(len(kept), whole, size)
        if blocks := [self._explained(self._covariances(later, i, size)) for i in starts]:
            self._blocks.put(kept := np.concatenate([kept, *blocks]))
        rest = self._covariances(later, whole, size), self._covariances(asked, 0, _BLOCK)
        both = self._explained(np.concatenate(rest))
        return np.concatenate([kept[:whole], both[: n - whole]]), both[size:]

    def _condition(
        self, rows: Past, points: Points, explained: Floats
    ) -> tuple[Floats, Floats, float]:
        """The factor and the innovations of the later rows, and the volatility after them."""
        n, prior = len(rows.ticks), self.kernel.variances(points)
        matrix = self.kernel.between(points, points)
        np.fill_diagonal(matrix, prior)
        matrix -= explained @ explained.T
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), _JITTER * prior))
        errors = (self.warp.apply(rows.targets) - self._shifts(rows) - explained @ self._z)[None]
        part, extra = np.arange(n) % amplitudes.count_parts(len(self._z)), np.zeros(n)
        for _ in range(_OUTLIER_ROUNDS):
            left = leave_one_out(matrix * (part[:, None] == part), extra, errors)[2]
            extra = outlier_noise(left.errors[0], left.variances)
        extra = self._extra_noise(
            rows, points, Residuals(left.errors[0], self._typical * left.variances)
        )
        factor = cholesky(matrix, _JITTER * prior + extra)
        z = _solve(factor, errors)[0]
        return factor, z, _volatilities(self._volatility[-1], factor, z, extra)[-1]

    def forecast(self, later: Past, future: Past, which: Ints) -> Forecasts:
        """Forecast the rows `which` of `future`, given the `later` rows, which the fit lacked."""
        design, n, rows = self.design, len(later.ticks), future.take(which)
        means = design.features.means(design.past.then(later).then(future))[
            :, :, len(design.past.ticks) :
        ]
        asked = design.points(rows, means[:, :, n + which], self.lacking, self.date_sizes)
        found, volatility = np.zeros((2, len(which) + _BLOCK)), self._volatility[-1]
        surprise = self._surprise
        if n:
            known = design.points(later, means[:, :, :n], self.lacking, self.date_sizes)
            explained, first = self._explain_later(known, asked)
            factor, z, volatility = self._condition(later, known, explained)
            surprise = float(z[-1] * factor[-1, -1])
        for i in range(0, len(which), _BLOCK):
            own = first if n and not i else self._explained(self._covariances(asked, i, _BLOCK))
            parts = [(own, self._z)]
            if n:
                points, rest = asked.take(slice(i, i + _BLOCK)), -(own @ explained.T)
                rest[: len(points.times)] += self.kernel.between(points, known)
                parts.append((_solve(factor, rest), z))
            for weights, innovations in parts:
                found[:, i : i + _BLOCK] += (
                    (weights * innovations).sum(axis=1),
                    np.square(weights).sum(axis=1),
                )
        prior = self.kernel.variances(asked)
        variances = np.maximum(prior - found[1, : len(which)], 0.0) + _JITTER * prior
        means = found[0, : len(which)] + self._shifts(rows)
        return Forecasts(means, np.sqrt(variances), np.full(len(which), volatility), surprise)
