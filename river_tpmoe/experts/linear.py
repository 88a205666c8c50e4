"""Ridge regression on the long memory: fitted at each measurement, and recursively in between.

Shapes use R regressors: the intercept, and then the table's inputs.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.experts.interface import Expert, Opinion
from river_tpmoe.inputs import history
from river_tpmoe.inputs.query import STANDARDISED, UNKNOWN, Outcome, Query
from river_tpmoe.inputs.state import Data
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.inputs.table import VALUE, Table, standardise_input, to_units, weight_in
from river_tpmoe.runtime.arrays import Floats, Records
from river_tpmoe.runtime.jit import entry, inner

_RIDGE = 2.0  # the prior has the inputs explain about half of the target's variance
_INTERCEPT = 10.0  # a large regressor has a weak ridge
# A value that this share of rows have is filled in from the others when it is missing. The
# coefficients have learnt to do without one that is missing more often.
_USUALLY_PRESENT = 0.9
_SWEEPS = 30  # of Gauss-Seidel, which is slow when the missing values are alike
# The noise is a mean over some 200 rows, and over the latest quarter of a young stream's.
_NOISE_ROWS, _YOUNG_PART, _LEAST_NOISE = 200.0, 4.0, 1e-12
_JITTER = 1e-12  # of the diagonal, where rounding would lose the ridge
_SAVED = "noise", "noise_at_fit"  # the second sets the ridge

STATUS = np.dtype(
    [
        ("step", "i8"),
        ("ridge", "f8"),
        ("noise", "f8"),  # the running mean of the weighted squared errors, in the table's units
    ]
)


class Regression(NamedTuple):
    """The posterior of the coefficients, and working space."""

    status: Records  # (1,) of STATUS
    coefficients: Floats  # (R,)
    covariance: Floats  # (R, R): theirs, over the noise
    x: Floats  # (R,): one row's regressors, of which the first never changes
    direction: Floats  # (R,)


@inner
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def _add(total: Floats, factor: float, vector: Floats) -> None:
    for i in range(len(vector)):
        total[i] += factor * vector[i]


@inner
def _leverage(covariance: Floats, x: Floats, direction: Floats) -> float:
    """x'Px, leaving Px in `direction`."""
    for i in range(len(x)):
        direction[i] = 0.0
    for i in range(len(x)):
        if x[i]:
            _add(direction, x[i], covariance[i])
    return max(_dot(x, direction), 0.0)


@inner
def _mean(fit: Regression, query: Query) -> tuple[float, float]:
    """The mean in the table's units, and the variance that unknown inputs leave unexplained.

    Those get their mean given the others, which is where the leverage is least.
    """
    x, unknown, unexplained = fit.x, query.inputs[UNKNOWN], 0.0
    for i in range(1, len(x)):
        x[i] = query.inputs[STANDARDISED, i - 1]
        unexplained += fit.coefficients[i] ** 2 * unknown[i - 1]
    for _ in range(_SWEEPS if unexplained else 0):
        for i in range(1, len(x)):
            if unknown[i - 1] >= _USUALLY_PRESENT:
                x[i] -= _dot(fit.covariance[i], x) / fit.covariance[i, i]
    return _dot(fit.coefficients, x), unexplained


@entry
def _predict(fit: Regression, table: Table, query: Query) -> Opinion:
    facts, scale, (mean, unexplained) = query.facts[0], table.status[0], _mean(fit, query)
    spread = facts.size**2 / facts.weight + _leverage(fit.covariance, fit.x, fit.direction)
    deviation = scale.unit * math.sqrt(fit.status[0].noise * spread + unexplained)
    return scale.centre + scale.unit * mean, math.hypot(deviation, facts.drift)


@inner
def _update(fit: Regression, target: float, weight: float) -> None:
    """One step of recursive least squares, on the regressors in `x`."""
    x, direction = fit.x, fit.direction
    gain = 1.0 / (1.0 / weight + _leverage(fit.covariance, x, direction))
    _add(fit.coefficients, gain * (target - _dot(fit.coefficients, x)), direction)
    for i in range(len(x)):
        _add(fit.covariance[i], -gain * direction[i], direction)


@entry
def _learn(fit: Regression, table: Table, query: Query, outcome: Outcome) -> None:
    status, facts, scale = fit.status[0], query.facts[0], table.status[0]
    if status.step > facts.step:
        return
    target = to_units(scale, outcome.target)
    weight = weight_in(scale, facts.weight * outcome.outlier_weight, query.row[history.SIZE])
    rows = min(1.0 + scale.size / _YOUNG_PART, _NOISE_ROWS)
    square = weight * (target - _mean(fit, query)[0]) ** 2
    if not math.isnan(square):  # rounding can ruin the fit, which then has no opinion until a refit
        status.noise += (min(square, 1.0 / _LEAST_NOISE) - status.noise) / rows
    status.noise = max(status.noise, _LEAST_NOISE)
    for i, value in enumerate(query.inputs[STANDARDISED]):
        fit.x[i + 1] = value
    _update(fit, target, weight)
    status.step += 1


@entry
def _write_regressors(data: Data, regressors: Floats) -> None:
    for x, place in zip(regressors, data.table.places):  # noqa: B905 - numba has no `strict`
        x[0] = _INTERCEPT
        for i, item in enumerate(data.table.inputs):
            x[i + 1] = standardise_input(data.table, i, data.rows[place, item.source])


@entry
def _catch_up(fit: Regression, table: Table, regressors: Floats) -> None:
    """Learn the rows since the measurement, as they first were."""
    for row in range(table.status[0].fitted, len(regressors)):
        for i, value in enumerate(regressors[row]):
            fit.x[i] = value
        _update(fit, table.targets[row], table.weights[row])


def _posterior(x: Floats, y: Floats, prior: Floats, ridge: float) -> tuple[Floats, Floats]:
    """The coefficients and their covariance. With few rows, by Woodbury's identity."""
    from river_tpmoe.runtime.blas import one_thread  # it loads part of SciPy

    with one_thread():
        products = x @ x.T if (is_wide := 2 * len(x) < len(prior)) else x.T @ x
        products.flat[:: len(products) + 1] += ridge + _JITTER * products.diagonal()
        inverse = np.linalg.inv(products).astype(float, copy=False)
        if not is_wide:
            return prior + inverse @ (x.T @ (y - x @ prior)), inverse
        gains = x.T @ inverse / -ridge
        covariance = gains @ x
        covariance.flat[:: len(prior) + 1] += 1.0 / ridge
        return prior - ridge * gains @ (y - x @ prior), covariance


class Linear(Expert):
    """Bayesian linear regression. A category's effect has a coefficient of 1 a priori."""

    name = "linear"

    def __init__(self, inputs: Inputs, saved: Arrays | None = None) -> None:
        super().__init__(inputs)
        items = inputs.data.table.inputs
        n = 1 + len(items)
        noise = before = 1.0
        if saved is not None:
            noise, before = (float(read(saved, name, "f")) for name in _SAVED)
        require(min(noise, before) >= _LEAST_NOISE, "noise")
        self._noise_at_fit, ridge = before, _RIDGE * n * min(before, 1.0)
        status = np.array([(inputs.step, ridge, noise)], STATUS)
        features, table = items["source"] - history.FIRST_FEATURE, inputs.data.table
        is_effect = np.isin(features, inputs.kinds.categories) & (items["kind"] == VALUE)
        is_smoothed = items["source"] == history.SMOOTHED
        prior = np.append(0.0, is_smoothed if inputs.has_series else is_effect)
        _write_regressors(inputs.data, x := np.empty((table.status[0]["size"], n)))
        roots = np.sqrt(table.weights[: (fitted := table.status[0]["fitted"])])
        found = _posterior(
            x[:fitted] * roots[:, None], table.targets[:fitted] * roots, prior, ridge
        )
        self.fit = Regression(status, *found, np.full(n, _INTERCEPT), np.zeros(n))
        _catch_up(self.fit, table, x)

    def predict(self, query: Query) -> Opinion:
        return _predict(self.fit, self.inputs.data.table, query)

    def learn(self, query: Query, outcome: Outcome, share: float) -> None:
        _learn(self.fit, self.inputs.data.table, query, outcome)

    def refit(self, inputs: Inputs) -> Self:
        old, new = (float(i.data.table.status[0]["unit"]) for i in (self.inputs, inputs))
        deviation = math.sqrt(self.fit.status[0]["noise"]) * old / new
        noise = min(max(deviation * deviation, _LEAST_NOISE), 1.0 / _LEAST_NOISE)
        return type(self)(inputs, dict.fromkeys(_SAVED, np.array(noise)))

    def save(self) -> dict[str, Any]:
        values = self.fit.status[0]["noise"], self._noise_at_fit
        return {name: np.array(value) for name, value in zip(_SAVED, values, strict=True)}

    def sensitivities(self) -> Floats:
        return self.fit.coefficients[1:] ** 2
