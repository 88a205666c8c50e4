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
from river_tpmoe.inputs.table import BLOCK, VALUE, Table, standardise_input, to_units, weight_in
from river_tpmoe.runtime.arrays import Floats, Ints, Records
from river_tpmoe.runtime.jit import entry, inner, simd
from river_tpmoe.runtime.jit.simd import LANES, add_product, load

_RIDGE = 2.0  # the prior has the inputs explain about half of the target's variance
_INTERCEPT = 10.0  # a large regressor has a weak ridge
# A value that this share of rows have is filled in from the others when it is missing. The
# coefficients have learnt to do without one that is missing more often.
_USUALLY_PRESENT = 0.9
_SWEEPS = 30  # of Gauss-Seidel, which is slow when the missing values are alike
# The noise is a mean over some 200 rows, and over the latest quarter of a young stream's.
_NOISE_ROWS, _YOUNG_PART, _LEAST_NOISE = 200.0, 4.0, 1e-12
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


@inner
def _invert(matrix: Floats, least: float) -> None:
    """In place, by Gauss-Jordan. No pivot of the exact matrix is under `least`."""
    for k in range(len(matrix)):
        pivot_row = matrix[k]
        inverse = 1.0 / max(pivot_row[k], least)
        pivot_row[k] = 1.0
        for j in range(len(matrix)):
            pivot_row[j] *= inverse
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                _add(matrix[i], -factor, pivot_row)


@inner
def _product(block: Floats, i: int, k: int) -> float:
    """That of two rows of `block`."""
    total = simd.splat(0.0)
    for j in range(0, BLOCK, LANES):
        total = add_product(total, load(block, i * BLOCK + j), load(block, k * BLOCK + j))
    return simd.total(total)


@inner
def _add_block(fit: Regression, data: Data, first: int, places: Ints, block: Floats) -> None:
    """Add up to BLOCK rows to the normal equations, whose right side is in `direction`."""
    table, n = data.table, len(places)
    targets, weighted = len(fit.x), len(fit.x) + 1  # the last rows of `block`
    for j in range(n):
        block[0, j], block[targets, j] = _INTERCEPT, table.targets[first + j]
    for i in range(len(fit.x)):
        for j in range(n if i else 0):
            value = data.rows[places[j], table.inputs[i - 1].source]
            block[i, j] = standardise_input(table, i - 1, value)
        for j in range(BLOCK):
            block[weighted, j] = table.weights[first + j] * block[i, j] if j < n else 0.0
        fit.direction[i] += _product(block, weighted, targets)
        for k in range(i + 1):
            fit.covariance[i, k] += _product(block, weighted, k)
            fit.covariance[k, i] = fit.covariance[i, k]


@entry
def _fit(fit: Regression, data: Data, block: Floats) -> None:
    """Go from the prior's normal equations to the posterior, as the rows first did."""
    status, places = data.table.status[0], data.table.places
    for first in range(0, status.fitted, BLOCK):
        _add_block(fit, data, first, places[first : min(first + BLOCK, status.fitted)], block)
    _invert(fit.covariance, fit.status[0].ridge)
    for i in range(len(fit.x)):
        fit.coefficients[i] = _dot(fit.covariance[i], fit.direction)
    for row in range(status.fitted, status.size):
        for i, item in enumerate(data.table.inputs):
            fit.x[i + 1] = standardise_input(data.table, i, data.rows[places[row], item.source])
        _update(fit, data.table.targets[row], data.table.weights[row])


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
        self.fit = Regression(status, np.zeros(n), ridge * np.eye(n), np.zeros(n), np.zeros(n))
        self.fit.x[0] = _INTERCEPT
        features = items["source"] - history.FIRST_FEATURE
        is_effect = np.isin(features, inputs.kinds.categories) & (items["kind"] == VALUE)
        is_smoothed = items["source"] == history.SMOOTHED
        self.fit.direction[1:] = ridge * (is_smoothed if inputs.has_series else is_effect)
        _fit(self.fit, inputs.data, np.zeros((n + 2, BLOCK)))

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
