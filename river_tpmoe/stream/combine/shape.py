"""The distribution about the blended mean, learnt from the blend's own errors.

Its *scale* starts from the experts' own, and is corrected by an additive model of its logarithm, so
it can follow any input. Its *shape* is a mixture of the particle filter's predictive and a fixed
set of Student-t components, with weights from online EM (Cappé and Moulines 2009). Those can be
peaked, skewed or mostly zero.

The experts set large errors aside. Where those fall on one side, they are part of the mean, and the
average error is added back as a *bias*. Where they fall on both, it is not.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.jit import inner
from river_tpmoe.model import Floats, Ints, Record
from river_tpmoe.model.expert import log_student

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
#: The knots of each additive term lie evenly from -2 to 2.
KNOTS = 21

#: The shares that the filter's, the local process's and the smoothers' scales may have in the base.
_MIXES = np.array([[3, 0, 0], [2, 1, 0], [2, 0, 1], [1, 2, 0], [0, 3, 0], [0, 2, 1], [0, 0, 3]]) / 3

SHAPE = np.dtype(
    [
        ("count", "f8"),
        ("weights", "f8", len(_PRIOR)),
        ("balanced", "f8", len(LOCS)),  # those of the components, as predictions use them
        ("moves", "f8", len(_PRIOR)),  # the mean square of each one's EM move
        ("log_stretch", "f8"),  # of those IN_TAILS, in predictions
        ("slopes", "f8"),  # the mean square of the scale's gradient
        # For each of _MIXES, the means of the absolute error over the base, and of its logarithm.
        ("ratios", "f8", len(_MIXES)),
        ("log_bases", "f8", len(_MIXES)),
        # Fading counts of large errors, and sums of all errors and their scales.
        ("above", "f8"),
        ("below", "f8"),
        ("errors", "f8"),
        ("scales", "f8"),
    ]
)

_PRIOR_ROWS, _SHAPE_ROWS = 20.0, 500.0  # the weights rest on this many: at the start, and for good
_LEAST_WEIGHT = 1e-3  # of its prior weight, from which a component can come back
_RELATIVE_MOVE, _FASTEST = 0.008, 0.1  # a weight's typical step over itself; the highest rate
_SETTLING_ROWS, _SETTLED = 300.0, 0.2  # the scale's steps fall as the root of rows, to a fifth
_SCALE_RATE, _FLAT_TERM = 0.14, 0.05  # of all terms together; the `_reach` of a flat one
_LARGEST_ERROR, _LARGEST_TERM = 6.0, 4.0  # in scales, for the scale; of one term's logarithm
_GAUSSIAN_SLOPES = 0.5  # about the variance of the gradient when errors are Gaussian
_LARGEST_RATIO = 30.0  # times the mean ratio
_TILTED, _LONGEST_TILT = 0.75, 0.05  # the part of the way; what the farthest components can bear
_LEVEL, _STRETCH_RATE, _MOST_STRETCH = 0.95, 0.03, 0.25
_FILTER_DOF = 7.0  # of the one Student-t that stands for the filter's mixture in that count
_BIAS_FADE = 1.0 - 1.0 / 2000
_LARGE, _LARGEST_BIAS = 4.0, 30.0  # errors: in scales, and in typical errors
_SKEW_PROOF = 15.0  # the squared sign test at which half of the bias is believed


def new_shape() -> Record:
    """The shape before any row."""
    shape = np.zeros(1, SHAPE)
    shape["weights"], shape["moves"], shape["slopes"] = _PRIOR, 0.3 * _PRIOR**2, 1.0
    shape["ratios"], shape["balanced"] = 1.0, _PRIOR[:-1]
    return shape


@inner
def _mixed(m: int, bases: Floats) -> float:
    """A mix of the log scales, less the filter's."""
    return _MIXES[m, 1] * (bases[1] - bases[0]) + _MIXES[m, 2] * (bases[2] - bases[0])


@inner
def log_base(shape: Record, bases: Floats) -> float:
    """Join the experts' log scales, by how likely each mix made the errors under a Laplace law."""
    rows, best = min(shape.count, _SHAPE_ROWS), math.inf
    for m in range(len(_MIXES)):
        best = min(best, math.log(shape.ratios[m]) + shape.log_bases[m])
    total = mix = 0.0
    for m in range(len(_MIXES)):
        loss = math.log(shape.ratios[m]) + shape.log_bases[m] - best
        weight = math.exp(-min(rows * loss + 3.0 * (1.0 - _MIXES[m, 0]), 50.0))  # the filter leads
        total += weight
        mix += weight * (_mixed(m, bases) + math.log(shape.ratios[m]))
    return bases[0] + mix / total


@inner
def learn_base(shape: Record, error: float, bases: Floats) -> None:
    """Score each mix of the log scales on an absolute error."""
    rate = 1.0 / min(shape.count + 0.25 * _PRIOR_ROWS, _SHAPE_ROWS)
    for m in range(len(_MIXES)):
        over = _mixed(m, bases)
        ratio = error / max(math.exp(bases[0] + over), 1e-300)
        ratio = min(max(ratio, 1e-9), _LARGEST_RATIO * shape.ratios[m])
        shape.ratios[m] += rate * (ratio - shape.ratios[m])
        shape.log_bases[m] += rate * (over - shape.log_bases[m])


@inner
def _between(value: float) -> tuple[int, float]:
    """The knot below `value`, and how far it lies towards the next."""
    position = min(max((value + 2.0) * (KNOTS - 1) / 4.0, 0.0), KNOTS - 1.0)
    knot = min(int(position), KNOTS - 2)
    return knot, position - knot


@inner
def log_correction(terms: Floats, owners: Ints, values: Floats) -> float:
    """The additive model. `owners` says which row of `terms` each value belongs to."""
    total = 0.0
    for i, owner in enumerate(owners):
        knot, part = _between(values[i])
        total += terms[owner, knot] * (1.0 - part) + terms[owner, knot + 1] * part
    return min(max(total, -2.0 * _LARGEST_TERM), 2.0 * _LARGEST_TERM)


@inner
def scale_gradient(shape: Record, z: float) -> float:
    """Along the logarithm of the scale, towards one that is the mean absolute error.

    It is divided by its own variance, so that wild errors make for a steadier scale, and it falls
    as rows come.
    """
    slope = min(abs(z), _LARGEST_ERROR) - 1.0
    shape.slopes += (slope * slope - shape.slopes) / min(shape.count + _PRIOR_ROWS, _SHAPE_ROWS)
    settling = max(1.0 / math.sqrt(1.0 + shape.count / _SETTLING_ROWS), _SETTLED)
    return settling * slope / max(shape.slopes, _GAUSSIAN_SLOPES)


@inner
def _reach(term: Floats) -> float:
    """How quickly a term learns: one that has shown an effect is quicker (Duttweiler 2000)."""
    low = high = term[0]
    for value in term:
        low, high = min(low, value), max(high, value)
    return _FLAT_TERM + min(high - low, _LARGEST_TERM) ** 2


@inner
def learn_scale(terms: Floats, owners: Ints, values: Floats, slope: float) -> None:
    """One step along `scale_gradient`, shared out among the terms."""
    total = 0.0
    for owner in owners:
        total += _reach(terms[owner])
    for i, owner in enumerate(owners):
        step = _SCALE_RATE * slope * _reach(terms[owner]) / total
        knot, part = _between(values[i])
        for place, share in ((knot, 1.0 - part), (knot + 1, part)):
            moved = terms[owner, place] + step * share
            terms[owner, place] = min(max(moved, -_LARGEST_TERM), _LARGEST_TERM)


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
def learn_stretch(shape: Record, z: float, filter_z: float) -> None:
    """Count whether the interval covered an error (Gibbs and Candès 2021).

    The likelihood alone leaves the tails of skewed errors too wide. `filter_z` is the same error
    in the filter's scale.
    """
    first = total = 0.0
    factor = math.exp(shape.log_stretch)
    for k, loc in enumerate(LOCS):
        first += shape.balanced[k] * loc * (factor if IN_TAILS[k] else 1.0)
        total += shape.balanced[k]
    below = shape.weights[-1] * _cdf(filter_z, _FILTER_DOF)
    for k, loc in enumerate(LOCS):
        centred = (z + first / total) / (factor if IN_TAILS[k] else 1.0)
        below += shape.balanced[k] * _cdf((centred - loc) / WIDTHS[k], DOF)
    step = _STRETCH_RATE * total * ((abs(2.0 * below - 1.0) > _LEVEL) - (1.0 - _LEVEL))
    shape.log_stretch = min(max(shape.log_stretch + step, -_MOST_STRETCH), _MOST_STRETCH)


@inner
def learn_weights(shape: Record, z: float, filter_density: float, shares: Floats) -> None:
    """One step of EM. `filter_density` is the logarithm of the filter's, in scales."""
    shares[-1] = top = filter_density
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
        # EM crawls among components that overlap. Their moves are small, so they can be scaled up.
        rate = min(max(_RELATIVE_MOVE * weight / math.sqrt(shape.moves[k]), base), _FASTEST)
        shape.moves[k] += base * (move * move + 1e-30 - shape.moves[k])
        shape.weights[k] += rate * move
        sum_of_weights += shape.weights[k]
    for k in range(len(shares)):
        shape.weights[k] /= sum_of_weights
    _balance(shape)


@inner
def bias(shape: Record) -> float:
    """What to add to the mean, in scales."""
    skew = (shape.above - shape.below) ** 2 / (shape.above + shape.below + 1.0)
    return shape.errors / (shape.scales + 1.0) * skew**2 / (skew**2 + _SKEW_PROOF**2)


@inner
def learn_bias(shape: Record, z: float, error: float, scale: float) -> None:
    """Count an error before the bias: `z` in scales, and it and its `scale` in typical errors."""
    shape.above = _BIAS_FADE * shape.above + (z > _LARGE)
    shape.below = _BIAS_FADE * shape.below + (z < -_LARGE)
    shape.errors = _BIAS_FADE * shape.errors + min(max(error, -_LARGEST_BIAS), _LARGEST_BIAS)
    shape.scales = _BIAS_FADE * shape.scales + min(scale, _LARGEST_BIAS)
