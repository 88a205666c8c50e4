"""The scale of the predictive, which is the absolute error to expect of the stack's mean.

Its logarithm is what the experts' own scales suggest, plus an additive model that is learnt from
the errors. That has a term for the lead, and a piecewise linear one for each input, so the noise
may follow any feature.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.ensemble import leads
from river_tpmoe.ensemble.opinions import SMALLEST
from river_tpmoe.inputs.query import POINT, Query
from river_tpmoe.inputs.table import KEY, N_KINDS, Table, owners
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records, Singles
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
        ("kept", "i8"),  # errors that have been written to the ring
    ]
)

_PRIOR_ROWS, _SLOPE_ROWS = 20.0, 500.0  # that `slopes` rests on: at the start, and for good
_VOLATILITY_RATE = 0.2
_RATE, _FLAT_TERM = 0.14, 0.05  # the step of all terms together; the `_speed` of a flat one
_SETTLING_ROWS, _SETTLED = 300.0, 0.2  # the step falls as the root of the rows, to a fifth
_LARGEST_ERROR, _LARGEST_TERM = 6.0, 4.0  # in scales; of one term's logarithm
_GAUSSIAN_SLOPES = 0.5  # about the variance of the gradient when errors are Gaussian
_LEAD_PRIOR = 30.0  # the errors that a knot's prior is worth
_KEPT_ERRORS, _WORST_ERROR = 1000, 30.0  # for the shape; in scales
_WIDENING = 0.05  # the scale grows by this power of the lead, for changes that no expert foresees


class Scale(NamedTuple):
    """The first four are learnt."""

    status: Records  # (1,) of STATUS
    terms: Floats  # (N_CUES + the owners that the table's inputs may have, KNOTS)
    leads: Floats  # (leads.N_KNOTS, 2): fading sums of 1, and of absolute errors in scales
    errors: Singles  # a ring of the latest, in the scales that they were given
    owners: Ints  # the terms in use: the cues', then those of the table's inputs but for keys
    inputs: Ints  # which inputs those are
    values: Floats  # of each term in use, for one row


def new_scale(table: Table | None = None) -> Scale:
    """A scale that has learnt nothing. Without a table it has no terms for inputs."""
    status, used, in_use = np.zeros(1, STATUS), np.zeros(0, np.int64), np.arange(N_CUES)
    status["volatility"] = status["slopes"] = 1.0
    if table:
        used = np.flatnonzero(table.inputs["kind"] != KEY).copy()
        in_use = np.concatenate([in_use, N_CUES + owners(table)[used]])
    terms = np.zeros((N_CUES + N_KINDS * len(table.columns if table else ()), KNOTS))
    by_lead, errors = np.zeros((leads.N_KNOTS, 2)), np.zeros(_KEPT_ERRORS, np.float32)
    return Scale(status, terms, by_lead, errors, in_use, used, np.zeros(len(in_use)))


def latest_errors(scale: Scale) -> Singles:
    """The part of the ring that is in use."""
    return scale.errors[: scale.status[0]["kept"]]


@inner
def _between(value: float) -> tuple[int, float]:
    """The knot below `value`, and how far it lies towards the next."""
    position = min((value + 2.0) * (KNOTS - 1) / 4.0, KNOTS - 1.0) if value > -2.0 else 0.0
    knot = min(int(position), KNOTS - 2)
    return knot, position - knot


@inner
def suggested(opinions: Records, mean: float, facts: Record) -> float:
    """The mean logarithm of the experts' own scales, each widened by its distance from `mean`.

    An expert's errors at the usual lead do not narrow its scale far ahead, where jumps add up.
    """
    total = 0.0
    for opinion in opinions:
        if opinion.share:
            gap = GAUSSIAN_RATIO * (opinion.mean - mean)
            narrowed = min(opinion.ratio / GAUSSIAN_RATIO, 1.0) ** facts.staleness
            own = math.exp(opinion.log_scale) / narrowed
            total += opinion.share * math.log(math.hypot(own, gap))
    return total + _WIDENING * facts.excess


@inner
def of_lead(scale: Scale, log_lead: float) -> float:
    """The term for a lead."""
    (knot, part), below, above = leads.between(log_lead), 0.0, 0.0
    for i in range(knot + 2):
        count, total = scale.leads[i, 0], scale.leads[i, 1]
        measured, below = math.log(total / (count + 1e-300) + 1e-3), above
        above += (measured - above) * count / (count + _LEAD_PRIOR)
    return below + part * (above - below)


@inner
def learn_lead(scale: Scale, log_lead: float, z: float, weight: float) -> None:
    """Learn an absolute error at some lead, in the scale that it would have without this term."""
    knot, part = leads.between(log_lead)
    for i, own in ((knot, 1.0 - part), (knot + 1, part)):
        fade = 1.0 - own / leads.LEAD_ROWS
        scale.leads[i, 0] = fade * scale.leads[i, 0] + own * weight
        scale.leads[i, 1] = fade * scale.leads[i, 1] + own * weight * min(z, _WORST_ERROR)


@inner
def of_terms(scale: Scale, query: Query, verdict: Record, level: float, usual: float) -> float:
    """The sum of the other terms. `level` is the mean in units, and `usual` the running scale."""
    values, facts, total = scale.values, query.facts[0], 0.0
    values[_MEAN], values[_BASE] = level, verdict.base - math.log(usual)
    values[_VOLATILITY] = 2.0 * (verdict.volatility - 1.0)
    for i, which in enumerate(scale.inputs):
        values[N_CUES + i] = query.inputs[POINT, which]
    for i, owner in enumerate(scale.owners):
        knot, part = _between(values[i])
        total += scale.terms[owner, knot] * (1.0 - part) + scale.terms[owner, knot + 1] * part
    total = min(max(total, -2.0 * _LARGEST_TERM), 2.0 * _LARGEST_TERM)
    # They may narrow the scale only at the usual lead, and for a series that has been seen.
    return max((1.0 - min(2.0 * facts.staleness, 1.0)) * facts.known * total, total)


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
def learn(
    scale: Scale, query: Query, verdict: Record, level: float, usual: float, error: float
) -> None:
    """Learn the error of a verdict, by a step up its Laplace likelihood under the present terms.

    The step is divided by the gradient's variance, so that wild errors make for a steadier scale.
    """
    status, facts = scale.status[0], query.facts[0]
    given = min(max(error / verdict.scale, -_WORST_ERROR), _WORST_ERROR)
    scale.errors[status.kept % len(scale.errors)] = given
    status.kept, status.count = status.kept + 1, status.count + 1.0
    status.volatility += _VOLATILITY_RATE * (min(abs(given), _LARGEST_ERROR) - status.volatility)
    expected = math.exp(verdict.base + of_terms(scale, query, verdict, level, usual))
    z = abs(error) / max(expected, SMALLEST)
    if facts.excess:
        factor = math.exp(of_lead(scale, facts.excess))
        learn_lead(scale, facts.excess, z, 1.0)
        z /= factor
    z = min(z, _LARGEST_ERROR)
    status.slopes += ((z - 1.0) ** 2 - status.slopes) / min(status.count + _PRIOR_ROWS, _SLOPE_ROWS)
    settling = max(1.0 / math.sqrt(1.0 + status.count / _SETTLING_ROWS), _SETTLED)
    _learn_terms(scale, _RATE * settling * (z - 1.0) / max(status.slopes, _GAUSSIAN_SLOPES))
