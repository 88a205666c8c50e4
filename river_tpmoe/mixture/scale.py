"""The scale of the predictive, which is the absolute error to expect of the stack's mean.

Its logarithm is the mean of the experts' own, weighted by their shares, plus an additive model that
is learnt from the errors. That has a piecewise linear term for each input, so the noise may follow
any feature.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.inputs.query import POINT, Query
from river_tpmoe.inputs.table import KEY, N_KINDS, Table, owners, to_units
from river_tpmoe.runtime.arrays import Floats, Ints, Records
from river_tpmoe.runtime.jit import inner

#: The knots of each term lie evenly from -2 to 2.
KNOTS = 21
# The cues: the mean, the experts' scale over the running one, and the latest errors.
_MEAN, _BASE, _VOLATILITY = range(3)
N_CUES = 3

STATUS = np.dtype(
    [
        ("count", "f8"),
        ("volatility", "f8"),  # the latest absolute errors, in scales
        ("slopes", "f8"),  # the mean square of the gradient
    ]
)

_PRIOR_ROWS, _SLOPE_ROWS = 20.0, 500.0  # that `slopes` rests on: at the start, and for good
_VOLATILITY_RATE = 0.2
_RATE, _FLAT_TERM = 0.14, 0.05  # the step of all terms together; the `_speed` of a flat one
_SETTLING_ROWS, _SETTLED = 300.0, 0.2  # the step falls as the root of the rows, to a fifth
_LARGEST_ERROR, _LARGEST_TERM = 6.0, 4.0  # in scales; of one term's logarithm
_GAUSSIAN_SLOPES = 0.5  # about the variance of the gradient when errors are Gaussian
_WIDENING = 0.05  # the scale grows by this power of the lead, for changes that no expert foresees


class Scale(NamedTuple):
    """The first two are learnt."""

    status: Records  # (1,) of STATUS
    terms: Floats  # (N_CUES + the owners that the table's inputs may have, KNOTS)
    owners: Ints  # the terms in use: the cues', then those of the table's inputs but for keys
    inputs: Ints  # which inputs those are
    values: Floats  # of each term in use, for the row in hand


def new_scale(table: Table) -> Scale:
    """A scale that has learnt nothing."""
    status, used = np.zeros(1, STATUS), np.flatnonzero(table.inputs["kind"] != KEY)
    status["volatility"] = status["slopes"] = 1.0
    in_use = np.concatenate([np.arange(N_CUES), N_CUES + owners(table)[used]])
    terms = np.zeros((N_CUES + N_KINDS * len(table.columns), KNOTS))
    return Scale(status, terms, in_use, used.copy(), np.zeros(len(in_use)))


@inner
def _between(value: float) -> tuple[int, float]:
    """The knot below `value`, and how far it lies towards the next."""
    position = min((value + 2.0) * (KNOTS - 1) / 4.0, KNOTS - 1.0) if value > -2.0 else 0.0
    knot = min(int(position), KNOTS - 2)
    return knot, position - knot


@inner
def _base(opinions: Records, mean: float, staleness: float) -> float:
    """The mean logarithm of the experts' own scales, each widened by its distance from `mean`.

    An expert's errors at the usual lead do not narrow its scale far ahead, where jumps add up.
    """
    total = 0.0
    for opinion in opinions:
        if opinion.share:
            gap = GAUSSIAN_RATIO * (opinion.mean - mean)
            narrowed = min(opinion.ratio / GAUSSIAN_RATIO, 1.0) ** staleness
            own = math.exp(opinion.log_scale) / narrowed
            total += opinion.share * math.log(math.hypot(own, gap))
    return total


@inner
def predict(
    scale: Scale, opinions: Records, table: Table, asked: Query, mean: float, usual: float
) -> float:
    """The logarithm of the scale. `usual` is the running one."""
    status, values, query = scale.status[0], scale.values, asked.facts[0]
    # The terms may narrow the scale only at the usual lead, and for a series that has been seen.
    fresh = (1.0 - min(2.0 * query.staleness, 1.0)) * query.known
    base = _base(opinions, mean, query.staleness)
    values[_MEAN] = to_units(table.status[0], mean)
    values[_BASE] = base - math.log(usual)
    values[_VOLATILITY] = 2.0 * (status.volatility - 1.0)
    for i, which in enumerate(scale.inputs):
        values[N_CUES + i] = asked.inputs[POINT, which]
    total = 0.0
    for i, owner in enumerate(scale.owners):
        knot, part = _between(values[i])
        total += scale.terms[owner, knot] * (1.0 - part) + scale.terms[owner, knot + 1] * part
    total = min(max(total, -2.0 * _LARGEST_TERM), 2.0 * _LARGEST_TERM)
    return base + max(fresh * total, total) + _WIDENING * query.excess


@inner
def _speed(term: Floats) -> float:
    """How quickly a term learns: one that has shown an effect is quicker (Duttweiler 2000)."""
    low = high = term[0]
    for value in term:
        low, high = min(low, value), max(high, value)
    return _FLAT_TERM + min(high - low, _LARGEST_TERM) ** 2


@inner
def _learn_terms(scale: Scale, step: float) -> None:
    total = 0.0
    for owner in scale.owners:
        total += _speed(scale.terms[owner])
    for i, owner in enumerate(scale.owners):
        term = scale.terms[owner]
        own, (knot, part) = step * _speed(term) / total, _between(scale.values[i])
        for place, share in ((knot, 1.0 - part), (knot + 1, part)):
            term[place] = min(max(term[place] + own * share, -_LARGEST_TERM), _LARGEST_TERM)


@inner
def learn(scale: Scale, z: float) -> None:
    """Learn an absolute error of `z` scales, by a step up its Laplace likelihood.

    The step is divided by the gradient's variance, so that wild errors make for a steadier scale.
    """
    status, z = scale.status[0], min(z, _LARGEST_ERROR)
    status.count += 1.0
    status.volatility += _VOLATILITY_RATE * (z - status.volatility)
    status.slopes += ((z - 1.0) ** 2 - status.slopes) / min(status.count + _PRIOR_ROWS, _SLOPE_ROWS)
    settling = max(1.0 / math.sqrt(1.0 + status.count / _SETTLING_ROWS), _SETTLED)
    _learn_terms(scale, _RATE * settling * (z - 1.0) / max(status.slopes, _GAUSSIAN_SLOPES))
