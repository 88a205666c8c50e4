"""Ridge regression on the long memory: fitted at each measurement, and recursively in between.

Shapes use R regressors: the intercept, and then the table's inputs.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.experts.interface import Expert
from river_tpmoe.inputs import history
from river_tpmoe.inputs.state import Data
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.inputs.table import BLOCK, VALUE, standardise_rows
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
        ("mean", "f8"),  # for the row in hand, likewise
    ]
)


class Regression(NamedTuple):
    """The posterior of the coefficients, and working space."""

    status: Records  # (1,) of STATUS
    coefficients: Floats  # (R,)
    covariance: Floats  # (R, R): theirs, over the noise
    x: Floats  # (R,): one row's regressors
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
def _impute(inputs: Records, covariance: Floats, x: Floats) -> None:
    """Give unknown values their mean given the others, which is where the leverage is least."""
    for _ in range(_SWEEPS):
        for i, item in enumerate(inputs, 1):
            if item.unknown >= _USUALLY_PRESENT:
                x[i] -= _dot(covariance[i], x) / covariance[i, i]


@entry
def _predict(fit: Regression, data: Data) -> tuple[float, float]:
    status, table, query, x = fit.status[0], data.table, data.query[0], fit.x
    x[0], unexplained = _INTERCEPT, 0.0
    for i, item in enumerate(table.inputs, 1):
        x[i] = table.values[i - 1]
        unexplained += fit.coefficients[i] ** 2 * item.unknown
    if unexplained:
        _impute(table.inputs, fit.covariance, x)
    status.mean, scale = _dot(fit.coefficients, x), table.status[0]
    spread = query.size**2 / query.weight + _leverage(fit.covariance, x, fit.direction)
    deviation = scale.unit * math.sqrt(status.noise * spread + unexplained)
    return scale.centre + scale.unit * status.mean, math.hypot(deviation, query.drift)


@inner
def _update(fit: Regression, data: Data, row: int) -> None:
    """One step of recursive least squares, on a row of the table."""
    table, x, direction = data.table, fit.x, fit.direction
    x[0] = _INTERCEPT
    for i in range(len(table.inputs)):
        standardise_rows(table, data.rows, i, table.places[row : row + 1], x[i + 1 :])
    gain = 1.0 / (1.0 / table.weights[row] + _leverage(fit.covariance, x, direction))
    _add(fit.coefficients, gain * (table.targets[row] - _dot(fit.coefficients, x)), direction)
    for i in range(len(x)):
        _add(fit.covariance[i], -gain * direction[i], direction)


@entry
def _learn(fit: Regression, data: Data) -> None:
    status, table, row = fit.status[0], data.table, data.table.status[0].size
    if status.step > data.status[0].step:
        return
    rows = min(1.0 + row / _YOUNG_PART, _NOISE_ROWS)
    square = table.weights[row] * (table.targets[row] - status.mean) ** 2
    if not math.isnan(square):  # rounding can ruin the fit, which then has no opinion until a refit
        status.noise += (min(square, 1.0 / _LEAST_NOISE) - status.noise) / rows
    status.noise = max(status.noise, _LEAST_NOISE)
    _update(fit, data, row)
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
        if i:
            standardise_rows(table, data.rows, i - 1, places, block[i])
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
        _update(fit, data, row)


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
        status = np.array([(inputs.step, ridge, noise, 0.0)], STATUS)
        self.fit = Regression(status, np.zeros(n), ridge * np.eye(n), np.zeros(n), np.zeros(n))
        features = items["source"] - history.FIRST_FEATURE
        is_effect = np.isin(features, inputs.kinds.categories) & (items["kind"] == VALUE)
        is_smoothed = items["source"] == history.SMOOTHED
        self.fit.direction[1:] = ridge * (is_smoothed if inputs.has_series else is_effect)
        _fit(self.fit, inputs.data, np.zeros((n + 2, BLOCK)))

    def predict(self) -> tuple[float, float]:
        return _predict(self.fit, self.inputs.data)

    def learn(self, share: float) -> None:
        _learn(self.fit, self.inputs.data)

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
