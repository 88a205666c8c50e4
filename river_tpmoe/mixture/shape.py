"""The shape of the predictive, in scales from its mean.

It is a mixture of the particle filter's own predictive and a fixed set of Student-t components,
with weights from online EM (Cappé and Moulines 2009). So it can be peaked, skewed or heavy-tailed.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.experts.particles.process.likelihood import log_student
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner

# The components, in scales: as location, width and prior weight. Those off 0 come in pairs. The
# prior is mostly Gaussian, with some mass everywhere.
_CENTRAL = [(0.0, 0.15, 2.0), (0.0, 0.5, 10.0), (0.0, 1.1, 36.0), (0.0, 2.0, 6.0)]
_NARROW = [(0.4, 0.12, 1.5), (0.8, 0.24, 2.0), (1.5, 0.4, 3.0)]
_SHOULDERS = [(0.8, 0.7, 13.0), (2.2, 1.1, 2.5)]
_FAR = [(4.5, 1.7, 0.8), (10.0, 3.5, 0.17), (24.0, 8.0, 0.03)]
_SIDE = np.array(_NARROW + _SHOULDERS + _FAR)
LOCS, WIDTHS, _PERCENTS = np.concatenate([_CENTRAL, _SIDE, _SIDE * (-1, 1, 1)]).T.copy()
DOF = 20.0
#: The components that are stretched, so that the 95% interval covers 95%.
IN_TAILS = np.abs(LOCS) + WIDTHS > 1.2
_PRIOR = np.append(_PERCENTS / 400, 0.75)  # the last weight is the filter's

#: Besides the filter's.
N_COMPONENTS = len(LOCS) + 1

SHAPE = np.dtype(
    [
        ("count", "f8"),
        ("weights", "f8", len(_PRIOR)),
        ("balanced", "f8", len(LOCS)),  # those of the components, as predictions use them
        ("moves", "f8", len(_PRIOR)),  # the mean square of each one's EM move
        ("log_stretch", "f8"),  # of those IN_TAILS, in predictions
    ]
)

_PRIOR_ROWS, _SHAPE_ROWS = 300.0, 500.0  # that the weights rest on: at the start, and for good
# The least share of its prior weight that a component keeps, so that it can recover.
_LEAST_WEIGHT = 1e-3
_RELATIVE_MOVE, _FASTEST = 0.008, 0.03  # a weight's typical step over itself; the highest rate
_TILTED, _LONGEST_TILT = 0.75, 0.05  # the part of the way; what the farthest components can bear
_LEVEL, _STRETCH_RATE, _MOST_STRETCH = 0.95, 0.03, 0.25
# One Student-t stands for the filter's mixture in that count, and where the filter has no share.
_PLAIN_WIDTH, _PLAIN_DOF = 1.1, 7.0


def new_shape() -> Records:
    """The shape before any row."""
    shape = np.zeros(1, SHAPE)
    shape["weights"], shape["moves"], shape["balanced"] = _PRIOR, 0.3 * _PRIOR**2, _PRIOR[:-1]
    return shape


@inner
def _balance(shape: Record) -> None:
    """Tilt the components' weights exponentially, part of the way to a mean of 0.

    A tilt falls on the tails. The rest is left to a shift, which falls on the peak.
    """
    first = second = total = 0.0
    for k, loc in enumerate(LOCS):
        first += shape.weights[k] * loc
        second += shape.weights[k] * loc * loc
    tilt = min(max(-_TILTED * first / second, -_LONGEST_TILT), _LONGEST_TILT)
    for k, loc in enumerate(LOCS):
        shape.balanced[k] = shape.weights[k] * math.exp(tilt * loc)
        total += shape.balanced[k]
    for k in range(len(LOCS)):
        shape.balanced[k] *= (1.0 - shape.weights[-1]) / total


@inner
def _cdf(z: float, dof: float) -> float:
    """A Student-t's, through Wallace's (1959) normal deviate."""
    deviate = math.sqrt(dof * math.log1p(z * z / dof)) * (8.0 * dof + 1.0) / (8.0 * dof + 3.0)
    return 0.5 * math.erfc(-math.copysign(deviate, z) / math.sqrt(2.0))


@inner
def learn_stretch(shape: Record, z: float) -> None:
    """Count whether the interval covered an error (Gibbs and Candès 2021).

    The likelihood alone leaves the tails of skewed errors too wide.
    """
    first = total = 0.0
    factor = math.exp(shape.log_stretch)
    for k, loc in enumerate(LOCS):
        first += shape.balanced[k] * loc * (factor if IN_TAILS[k] else 1.0)
        total += shape.balanced[k]
    below = shape.weights[-1] * _cdf(z / _PLAIN_WIDTH, _PLAIN_DOF)
    for k, loc in enumerate(LOCS):
        centred = (z + first / total) / (factor if IN_TAILS[k] else 1.0)
        below += shape.balanced[k] * _cdf((centred - loc) / WIDTHS[k], DOF)
    step = _STRETCH_RATE * total * ((abs(2.0 * below - 1.0) > _LEVEL) - (1.0 - _LEVEL))
    shape.log_stretch = min(max(shape.log_stretch + step, -_MOST_STRETCH), _MOST_STRETCH)


@inner
def learn_weights(shape: Record, z: float, of_filter: float, part: float, shares: Floats) -> None:
    """One step of EM. The filter's mixture has the log density `of_filter`.

    It keeps the `part` of its weight that is its share of the mean. A plain Student-t has the rest.
    """
    plain = log_student(z, _PLAIN_WIDTH**2, _PLAIN_DOF)
    top = max(of_filter, plain)
    mixed = part * math.exp(of_filter - top) + (1.0 - part) * math.exp(plain - top)
    shares[-1] = top = top + math.log(mixed + 1e-300)
    for k in range(len(LOCS)):
        shares[k] = log_student(z - LOCS[k], WIDTHS[k] ** 2, DOF)
        top = max(top, shares[k])
    total = 0.0
    for k in range(len(shares)):
        shares[k] = shape.weights[k] * math.exp(shares[k] - top)
        total += shares[k]
    shape.count += 1.0
    base = max(2.0 / (shape.count + _PRIOR_ROWS), 1.0 / _SHAPE_ROWS)
    sum_of_weights = 0.0
    for k in range(len(shares)):
        weight = shape.weights[k]
        move = (1.0 - _LEAST_WEIGHT) * shares[k] / total + _LEAST_WEIGHT * _PRIOR[k] - weight
        # EM converges slowly where components overlap, so its small steps are scaled up.
        rate = min(max(_RELATIVE_MOVE * weight / math.sqrt(shape.moves[k]), base), _FASTEST)
        shape.moves[k] += base * (move * move + 1e-30 - shape.moves[k])
        shape.weights[k] += rate * move
        sum_of_weights += shape.weights[k]
    for k in range(len(shares)):
        shape.weights[k] /= sum_of_weights
    _balance(shape)


@inner
def write_components(shape: Record, mean: float, scale: float, part: float, table: Floats) -> None:
    """Write the fixed components' weights, locations, scales and dofs to the rows of `table`."""
    table[0, -1], table[1, -1] = (1.0 - part) * shape.weights[-1], mean
    table[2, -1], table[3, -1] = scale * _PLAIN_WIDTH, _PLAIN_DOF
    total = centre = 0.0
    for k, share in enumerate(shape.balanced):
        stretch = math.exp(shape.log_stretch * IN_TAILS[k])
        table[0, k], table[1, k] = share, stretch * LOCS[k]
        table[2, k], table[3, k] = scale * stretch * WIDTHS[k], DOF
        total, centre = total + share, centre + share * stretch * LOCS[k]
    for k in range(len(LOCS)):
        table[1, k] = mean + scale * (table[1, k] - centre / total)
