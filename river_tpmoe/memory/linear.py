"""Ridge regression on all the rows: fitted at each measurement, and recursively in between."""

from __future__ import annotations

from river_tpmoe.jit import entry, inner, simd
from river_tpmoe.jit.simd import LANES, add_product, load
from river_tpmoe.memory.inputs import encode, encode_row, to_units
from river_tpmoe.memory.state import EFFECT, STRIDE, Derived, Memory
from river_tpmoe.model import Floats, Records

# A value that this share of rows have is filled in from the others when it is missing. The
# coefficients have learnt to do without one that is missing more often.
_USUALLY_PRESENT = 0.9
_SWEEPS = 30  # of Gauss-Seidel, which is slow when the missing values are alike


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
        for i, item in enumerate(inputs):
            if item.unknown >= _USUALLY_PRESENT:
                x[i] -= _dot(covariance[i], x) / covariance[i, i]


@inner
def predict(memory: Memory) -> None:
    """The regression's mean for the row in hand, and how rare a row it is."""
    stored, derived, work = memory
    query, x = work.query[0], work.regressors
    query.unexplained = 0.0
    for i, item in enumerate(derived.inputs):
        query.unexplained += derived.coefficients[i] ** 2 * item.unknown
    if query.unexplained:
        _impute(derived.inputs, derived.covariance, x)
    query.linear_mean = _dot(derived.coefficients, x)
    usual = len(x) / (stored.status[0].size + len(x))
    query.rarity = _leverage(derived.covariance, x, work.direction) / usual


@inner
def update(memory: Memory, row: int) -> None:
    """One step of recursive least squares, on a row that is held."""
    stored, derived, work = memory
    x, direction, held = work.regressors, work.direction, stored.rows[row]
    encode_row(memory, row)
    gain = 1.0 / (1.0 / held.weight + _leverage(derived.covariance, x, direction))
    error = to_units(stored.status[0], held.target) - _dot(derived.coefficients, x)
    _add(derived.coefficients, gain * error, direction)
    for i in range(len(x)):
        _add(derived.covariance[i], -gain * direction[i], direction)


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
def _write_prior(columns: Records, derived: Derived, ridge: float, moments: Floats) -> None:
    """Coefficients start at 0, but for the categories' effects: those are averaged."""
    n_effects = 0
    for i, item in enumerate(derived.inputs):
        derived.covariance[i, i] = ridge
        moments[i] = i > 0 and columns[item.column].role == EFFECT and not item.absence
        n_effects += moments[i] > 0.0
    for i in range(len(moments)):
        moments[i] *= ridge / max(n_effects, 1)


@inner
def _product(a: Floats, block: Floats, i: int) -> float:
    """That of `a` and row `i` of `block`, which are STRIDE long."""
    total = simd.splat(0.0)
    for j in range(0, STRIDE, LANES):
        total = add_product(total, load(a, j), load(block, i * STRIDE + j))
    return simd.total(total)


@inner
def _add_block(memory: Memory, first: int, n: int) -> None:
    """Add up to STRIDE rows to the normal equations, in the neighbourhood's working space."""
    stored, derived, work = memory
    block, weighted, targets = work.near.points, work.near.gains, work.near.solved
    rows = stored.rows[first : first + n]
    for j in range(STRIDE):
        targets[j] = rows[j].weight * to_units(stored.status[0], rows[j].target) if j < n else 0.0
    for i in range(len(block)):
        encode(memory, i, first, n)
        for j in range(STRIDE):
            weighted[j] = rows[j].weight * block[i, j] if j < n else 0.0
        work.direction[i] += _product(targets, block, i)
        for k in range(i + 1):
            derived.covariance[i, k] += _product(weighted, block, k)
            derived.covariance[k, i] = derived.covariance[i, k]


@entry
def derive(memory: Memory) -> None:
    """Fill the zeroed derived arrays, by the very operations that first made them."""
    stored, derived, work = memory
    status, moments = stored.status[0], work.direction
    _write_prior(stored.columns, derived, status.ridge, moments)
    for first in range(0, status.fitted, STRIDE):
        _add_block(memory, first, min(status.fitted - first, STRIDE))
    _invert(derived.covariance, status.ridge)
    for i in range(len(moments)):
        derived.coefficients[i] = _dot(derived.covariance[i], moments)
    for row in range(status.fitted, status.size):
        update(memory, row)
