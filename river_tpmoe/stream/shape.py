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

# The components, in scales: five about 0, and then pairs that widen as they move out.
_SIDES = np.array([0.4, 1.0, 2.2, 5.0, 12.0])
LOCS = np.concatenate([np.zeros(5), _SIDES, -_SIDES])
WIDTHS = np.concatenate([[0.15, 0.5, 1.1, 2.5, 12.0], 0.35 * _SIDES, 0.35 * _SIDES])
DOF = 20.0
# Mostly Gaussian, with some mass everywhere. The last weight is the filter's.
_PRIOR = np.array([2, 15, 65, 8, 0.5, *[1.5, 1.5, 1, 0.2, 0.05] * 2, 300]) / 399
#: The knots of each additive term lie evenly from -2 to 2.
KNOTS = 21

SHAPE = np.dtype(
    [
        ("count", "f8"),
        ("weights", "f8", len(_PRIOR)),
        ("moves", "f8", len(_PRIOR)),  # the mean square of each one's EM move
        ("slopes", "f8"),  # the mean square of the scale's gradient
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
_BIAS_FADE = 1.0 - 1.0 / 2000
_LARGE, _LARGEST_BIAS = 4.0, 30.0  # errors: in scales, and in typical errors
_SKEW_PROOF = 15.0  # the squared sign test at which half of the bias is believed


def new_shape() -> Record:
    """The shape before any row."""
    shape = np.zeros(1, SHAPE)
    shape["weights"], shape["moves"], shape["slopes"] = _PRIOR, 0.3 * _PRIOR**2, 1.0
    return shape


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
