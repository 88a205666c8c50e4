"""The stack (Breiman 1996): the experts' shares are those with the least squared error so far.

Shares are at least 0 and add up to 1. They are fitted to fading sums of the products of the
experts' errors: over a long past, and over a short one that takes over while it predicts better.

A row at a longer lead than the next, or in a *context* such as a rare feature, has further fits to
rows of its own kind. Their prior is the shares that the row would otherwise have had.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.ensemble import leads
from river_tpmoe.ensemble.errors import JUMP
from river_tpmoe.ensemble.shares import by_own_scales, normalise, without_wild
from river_tpmoe.inputs.outliers import ORDINARY_ERROR
from river_tpmoe.inputs.query import N_CONTEXTS, ORDINARY, RARE
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner

# The first fits are numbered as a query's contexts are. One more context is the stack's own.
_LONG, AFTER_JUMP, _SHORT, _FIRST_LEAD = ORDINARY, *range(N_CONTEXTS, N_CONTEXTS + 3)
_LONG_ROWS, _SHORT_ROWS, _CONTEXT_ROWS = 2000.0, 15.0, 100.0
# The short fit starts at e^-2 of the long one's odds, and is judged on some 40 rows.
_HANDICAP, _LOSS_ROWS, _KEENNESS = 2.0, 40.0, 1.5
_PULL, _CONTEXT_PULL = 2.0, 16.0  # the rows that the prior shares are worth
_PROOF = 0.25  # standard errors, by which an expert must beat the default one to gain a share
_WORST_ERROR = 40.0  # scales, so that one blunder does not bar an expert for good
_SWEEPS = 4  # of the solver, which starts from the last fit
# The last value's prior share after an error of JUMP scales. The experts follow it a little too.
_LASTING = 0.15

STATUS = np.dtype(
    [
        ("last_value", "i8"),  # the places of these two experts, or -1
        ("running_mean", "i8"),
        ("default", "i8"),  # the place of the expert that the fits start from
        ("after_jump", "i8"),  # the context of the latest row if its error was a jump, or else -1
    ]
)


class Stack(NamedTuple):
    """F fits of K experts."""

    status: Records  # (1,) of STATUS
    products: Floats  # (F, K, K)
    variances: Floats  # (F, K): of the evidence for each expert over the default one
    shares: Floats  # (F, K)
    losses: Floats  # (F,): over the latest rows
    prior: Floats  # (K,): the shares that the long and the short fit are pulled towards
    active: Floats  # (K,): 1 if the expert has an opinion on the row, else 0
    work: Floats  # (3, K)


def new_stack(n_experts: int, last_value: int = -1, running_mean: int = -1) -> Stack:
    """The stack before any row. The first expert has all the shares."""
    n_fits = _FIRST_LEAD + leads.N_KNOTS
    return Stack(
        np.array([(last_value, running_mean, 0, -1)], STATUS),
        np.zeros((n_fits, n_experts, n_experts)),
        np.zeros((n_fits, n_experts)),
        np.tile(np.eye(n_experts)[0], (n_fits, 1)),
        np.zeros(n_fits),
        np.eye(n_experts)[0],
        np.ones(n_experts),
        np.zeros((3, n_experts)),
    )


@inner
def _fit(stack: Stack, f: int, prior: Floats, pull: float, proof: float, shares: Floats) -> None:
    """Improve `shares` by moves between pairs, with `pull` rows' worth of a pull to `prior`.

    An expert that has no opinion on the row gains nothing.
    """
    products, variances, active = stack.products[f], stack.variances[f], stack.active
    for _ in range(_SWEEPS):
        for a in range(len(shares)):
            for b in range(a):
                if not shares[a] + shares[b]:
                    continue
                slope = proof * (math.sqrt(variances[a]) - math.sqrt(variances[b]))
                slope += 0.5 * pull * (shares[a] - prior[a] - shares[b] + prior[b])
                for k, share in enumerate(shares):
                    slope += (products[a, k] - products[b, k]) * share
                bend = max(products[a, a] + products[b, b] - 2.0 * products[a, b], 0.0) + pull
                move = min(max(-slope / bend, -shares[a] * active[b]), shares[b] * active[a])
                shares[a] += move
                shares[b] -= move


@inner
def _chance_of_shift(stack: Stack, context: int) -> float:
    """The prior chance that the latest jump lasts, into a row of this `context`.

    A jump that came with unusual features lasts as long as they do. Either chance is multiplied by
    the autocorrelation, which is the last value's share if its only rival is the running mean.
    """
    status, products = stack.status[0], stack.products[_LONG]
    a, b = status.last_value, status.running_mean
    if min(a, b) < 0:
        return 0.0
    bend = max(products[a, a] + products[b, b] - 2.0 * products[a, b], 1e-9)
    autocorrelation = min(max((products[b, b] - products[a, b]) / bend, 0.0), 1.0)
    return autocorrelation * (_LASTING if status.after_jump == ORDINARY else context != ORDINARY)


@inner
def _follow_jump(stack: Stack, chance: float, shares: Floats) -> None:
    """Give the last value the share that did best after jumps, with `chance` as the prior."""
    last, products = stack.status[0].last_value, stack.products[AFTER_JUMP]
    gain, bend = _CONTEXT_PULL * chance, _CONTEXT_PULL
    for a in range(len(shares)):
        for b in range(len(shares)):
            moved = ((a == last) - shares[a]) * products[a, b]
            gain, bend = gain - moved * shares[b], bend + moved * ((b == last) - shares[b])
    chance = min(max(gain / bend, 0.0), 1.0) * (last >= 0)
    for k in range(len(shares)):
        shares[k] += chance * ((k == last) - shares[k])


@inner
def _refine(stack: Stack, f: int, shares: Floats) -> None:
    """Move `shares` towards those that did best on the rows of one fit."""
    prior = stack.work[1]
    for k, share in enumerate(shares):
        prior[k] = share
    if stack.products[f, 0, 0]:
        _fit(stack, f, prior, _CONTEXT_PULL, 0.0, shares)


@inner
def for_lead(stack: Stack, log_lead: float, shares: Floats) -> None:
    """Refine `shares` by the errors at each knot up to a lead."""
    knot, part = leads.between(log_lead)
    for f in range(_FIRST_LEAD, _FIRST_LEAD + knot + 2):
        _refine(stack, f, shares)
    for k, below in enumerate(stack.work[1]):
        shares[k] = below + part * (shares[k] - below)


@inner
def _average(shares: Floats, opinions: Records, stand_in: float) -> float:
    """An expert that has no opinion counts as saying `stand_in`."""
    origin, offset = stand_in, 0.0  # summing offsets from a leading mean keeps its digits
    for k, opinion in enumerate(opinions):
        origin = opinion.mean if opinion.active and shares[k] >= 0.1 else origin
    for k, opinion in enumerate(opinions):
        offset += shares[k] * ((opinion.mean if opinion.active else stand_in) - origin)
    return origin + offset


@inner
def _stand_in(stack: Stack, opinions: Records) -> float:
    """The default expert's mean, or else that of the first with an opinion."""
    found = opinions[stack.status[0].default]
    for opinion in opinions:
        found = found if found.active else opinion
    return found.mean


@inner
def predict(stack: Stack, opinions: Records, facts: Record, scale: float, verdict: Record) -> None:
    """Write each opinion's share, and the averages. `scale` is the running one."""
    status, shares, context = stack.status[0], stack.work[0], facts.context
    odds = _KEENNESS * (stack.losses[_LONG] - stack.losses[_SHORT]) - _HANDICAP
    short = 1.0 / (1.0 + math.exp(-min(max(odds, -50.0), 50.0)))
    for k, opinion in enumerate(opinions):
        stack.active[k] = opinion.active
        shares[k] = (1.0 - short) * stack.shares[_LONG, k] + short * stack.shares[_SHORT, k]
    by_own_scales(opinions, facts.staleness, shares, stack.work[1])
    if status.after_jump >= 0 and not facts.staleness:
        context = AFTER_JUMP
        _follow_jump(stack, _chance_of_shift(stack, facts.context), shares)
    else:
        past, distances = stack.products[_LONG], stack.work[1]
        if without_wild(opinions, past, facts.staleness, scale, shares, distances):
            context = context if facts.staleness else RARE
        if facts.excess:
            for_lead(stack, facts.excess, shares)
        if context != ORDINARY:
            _refine(stack, context, shares)
    normalise(opinions, shares)
    for k, opinion in enumerate(opinions):
        opinion.share = shares[k]
    stand_in = _stand_in(stack, opinions)
    verdict.context, verdict.centre = context, _average(shares, opinions, stand_in)
    verdict.long = _average(stack.shares[_LONG], opinions, stand_in)
    verdict.short = _average(stack.shares[_SHORT], opinions, stand_in)


@inner
def _add_products(products: Floats, z: Floats, fade: float, weight: float) -> None:
    for a in range(len(z)):
        for b in range(len(z)):
            products[a, b] = fade * products[a, b] + weight * z[a] * z[b]


@inner
def learn_lead(stack: Stack, log_lead: float, z: Floats, weight: float) -> None:
    """Add the experts' errors at some lead, in scales."""
    knot, part = leads.between(log_lead)
    for f, own in ((_FIRST_LEAD + knot, 1.0 - part), (_FIRST_LEAD + knot + 1, part)):
        _add_products(stack.products[f], z, 1.0 - own / leads.LEAD_ROWS, own * weight)


@inner
def _in_scales(errors: Floats, own: float, scale: float, z: Floats) -> float:
    """Write `errors` in `scale`, or in a larger one if their average, `own`, is vast."""
    size = max(scale, abs(own) / JUMP)
    for k, error in enumerate(errors):
        z[k] = min(max(error / size, -_WORST_ERROR), _WORST_ERROR)
    return own / size


@inner
def learn(
    stack: Stack, opinions: Records, facts: Record, verdict: Record, target: float, scale: float
) -> None:
    """Fit the shares again, to the `opinions` that led to a verdict."""
    status, errors, z = stack.status[0], stack.work[0], stack.work[2]
    error, stand_in = verdict.centre - target, _stand_in(stack, opinions)
    least, context = abs(error), int(verdict.context)
    for k, opinion in enumerate(opinions):
        errors[k] = (opinion.mean if opinion.active else stand_in) - target
        stack.active[k] = opinion.active
        least = min(least, abs(errors[k]))
    # Among the few rows of a kind, one that no expert foresaw must not decide.
    _in_scales(errors, error, math.hypot(scale, least), z)
    if context != ORDINARY:
        _add_products(stack.products[context], z, 1.0 - 1.0 / _CONTEXT_ROWS, 1.0)
    if facts.excess:
        learn_lead(stack, facts.excess, z, 1.0 / (1.0 + facts.delay) ** 0.5)
    status.after_jump = facts.context if abs(error) > JUMP * scale else -1
    if facts.staleness:
        return
    long, short = verdict.long - target, verdict.short - target
    size = max(scale, max(abs(long), abs(short)) / JUMP)
    for f, own, rows in ((_LONG, long, _LONG_ROWS), (_SHORT, short, _SHORT_ROWS)):
        stack.losses[f] += 0.5 * (own / size) ** 2 - stack.losses[f] / _LOSS_ROWS
        fade, scaled = (
            1.0 - 1.0 / rows,
            _in_scales(errors, own, max(scale, least / ORDINARY_ERROR), z),
        )
        for k in range(len(z)):
            evidence = scaled * (z[k] - z[status.default])
            stack.variances[f, k] = fade * fade * stack.variances[f, k] + evidence * evidence
        _add_products(stack.products[f], z, fade, 1.0)
        _fit(stack, f, stack.prior, _PULL, _PROOF, stack.shares[f])
