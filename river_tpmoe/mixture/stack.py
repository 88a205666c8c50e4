"""The stack (Breiman 1996): the experts' shares are those with the least squared error so far.

Shares are at least 0 and add up to 1. They are fitted to fading sums of the products of the
experts' errors: over a long past, and over a short one that takes over while it predicts better.

A row that is not ordinary has a *context*, such as a rare feature or a long lead. The few rows of
each context have a fit of their own, whose prior is the shares that `shares.py` suggests.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs.outliers import ORDINARY_ERROR
from river_tpmoe.inputs.query import N_CONTEXTS, ORDINARY, RARE
from river_tpmoe.mixture.errors import JUMP
from river_tpmoe.mixture.shares import by_own_scales, normalise, without_wild
from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner

# The fits are numbered as the contexts of the inputs are. One more context is the stack's own.
_LONG, _AFTER_JUMP, _SHORT = ORDINARY, N_CONTEXTS, N_CONTEXTS + 1
_LONG_ROWS, _SHORT_ROWS, _CONTEXT_ROWS = 2000.0, 15.0, 100.0
# The short fit starts at e^-2 of the long one's odds, and is judged on some 40 rows.
_HANDICAP, _LOSS_ROWS, _KEENNESS = 2.0, 40.0, 1.5
_PULL, _CONTEXT_PULL = 1.0, 16.0  # the rows that the prior shares are worth
_PROOF = 0.45  # standard errors, by which an expert must beat the default one to gain a share
_WORST_ERROR = 40.0  # scales, so that one blunder does not bar an expert for good
_SWEEPS = 4  # of the solver, which starts from the last fit
_LASTING = 0.35  # the prior chance that an error of JUMP scales is a shift of level

STATUS = np.dtype(
    [
        ("last_value", "i8"),  # the places of these two experts, or -1
        ("running_mean", "i8"),
        ("default", "i8"),  # the place of the expert that the fits start from
        ("after_jump", "i8"),  # the context of the latest row if its error was a jump, or else -1
        ("context", "i8"),  # of the row in hand
    ]
)


class Stack(NamedTuple):
    """F fits of K experts."""

    status: Records  # (1,) of STATUS
    products: Floats  # (F, K, K)
    variances: Floats  # (F, K): of the evidence for each expert over the default one
    shares: Floats  # (F, K)
    losses: Floats  # (F,): over the latest rows
    active: Floats  # (K,): 1 if the expert has an opinion on the row in hand
    work: Floats  # (3, K)


def new_stack(n_experts: int, last_value: int, running_mean: int) -> Stack:
    """The stack before any row. The first expert has all the shares."""
    n_fits = _SHORT + 1
    return Stack(
        np.array([(last_value, running_mean, 0, -1, ORDINARY)], STATUS),
        np.zeros((n_fits, n_experts, n_experts)),
        np.zeros((n_fits, n_experts)),
        np.tile(np.eye(n_experts)[0], (n_fits, 1)),
        np.zeros(n_fits),
        np.ones(n_experts),
        np.zeros((3, n_experts)),
    )


@inner
def _fit(stack: Stack, f: int, prior: Floats, pull: float, proof: float, shares: Floats) -> None:
    """Improve `shares` by moves between pairs, with `pull` rows' worth of a pull to `prior`.

    An expert that has no opinion on the row in hand gains nothing.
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
    last, products = stack.status[0].last_value, stack.products[_AFTER_JUMP]
    gain, bend = _CONTEXT_PULL * chance, _CONTEXT_PULL
    for a in range(len(shares)):
        for b in range(len(shares)):
            moved = ((a == last) - shares[a]) * products[a, b]
            gain, bend = gain - moved * shares[b], bend + moved * ((b == last) - shares[b])
    chance = min(max(gain / bend, 0.0), 1.0) * (last >= 0)
    for k in range(len(shares)):
        shares[k] += chance * ((k == last) - shares[k])


@inner
def predict(stack: Stack, opinions: Records, query: Record, scale: float) -> float:
    """Write each opinion's share, and return the mean. `scale` is the running one."""
    status, shares, prior = stack.status[0], stack.work[0], stack.work[1]
    lead = _KEENNESS * (stack.losses[_LONG] - stack.losses[_SHORT]) - _HANDICAP
    short = 1.0 / (1.0 + math.exp(-min(max(lead, -50.0), 50.0)))
    for k, opinion in enumerate(opinions):
        stack.active[k] = opinion.active
        shares[k] = (1.0 - short) * stack.shares[_LONG, k] + short * stack.shares[_SHORT, k]
    by_own_scales(opinions, query.staleness, shares, prior)
    status.context = query.context
    if status.after_jump >= 0 and not query.staleness:
        status.context = _AFTER_JUMP
        _follow_jump(stack, _chance_of_shift(stack, query.context), shares)
    elif (
        without_wild(opinions, stack.products[_LONG], query.staleness, scale, shares)
        and not query.staleness
    ):
        status.context = RARE
    if status.context not in (ORDINARY, _AFTER_JUMP):
        for k, share in enumerate(shares):
            prior[k] = share
        _fit(stack, status.context, prior, _CONTEXT_PULL, 0.0, shares)
    normalise(opinions, shares)
    origin = opinions[0].mean  # summing offsets from the leading mean keeps its digits
    for k, opinion in enumerate(opinions):
        opinion.share, origin = shares[k], opinion.mean if shares[k] >= 0.1 else origin
    offset = 0.0
    for opinion in opinions:
        offset += opinion.share * (opinion.mean - origin)
    return origin + offset


@inner
def _error_of(shares: Floats, errors: Floats) -> float:
    total = 0.0
    for k, share in enumerate(shares):
        total += share * errors[k]
    return total


@inner
def _add_row(stack: Stack, f: int, errors: Floats, own: float, scale: float, rows: float) -> None:
    """Add a row's errors in `scale`, or in a larger one if the fit's `own` error is vast."""
    size, z = max(scale, abs(own) / JUMP), stack.work[2]
    fade = 1.0 - 1.0 / rows
    for k, error in enumerate(errors):
        z[k] = min(max(error / size, -_WORST_ERROR), _WORST_ERROR)
    for a in range(len(z)):
        evidence = own / size * (z[a] - z[stack.status[0].default])
        stack.variances[f, a] = fade * fade * stack.variances[f, a] + evidence * evidence
        for b in range(len(z)):
            stack.products[f, a, b] = fade * stack.products[f, a, b] + z[a] * z[b]


@inner
def learn(
    stack: Stack, opinions: Records, query: Record, error: float, target: float, scale: float
) -> None:
    """Fit the shares again. An expert that had no opinion is given the default one's error."""
    status, errors, prior, least = stack.status[0], stack.work[0], stack.work[1], abs(error)
    stand_in = opinions[status.default if opinions[status.default].active else 0].mean
    for k, opinion in enumerate(opinions):
        errors[k] = (opinion.mean if opinion.active else stand_in) - target
        prior[k] = k == status.default
        least = min(least, abs(errors[k]))
    if status.context != ORDINARY:  # of so few rows, one that no expert foresaw must not decide
        size = math.hypot(scale, least)
        _add_row(stack, status.context, errors, error, size, _CONTEXT_ROWS)
    status.after_jump = query.context if abs(error) > JUMP * scale else -1
    if query.staleness:
        return
    long, short = _error_of(stack.shares[_LONG], errors), _error_of(stack.shares[_SHORT], errors)
    size = max(scale, max(abs(long), abs(short)) / JUMP)
    for f, own, rows in ((_LONG, long, _LONG_ROWS), (_SHORT, short, _SHORT_ROWS)):
        stack.losses[f] += 0.5 * (own / size) ** 2 - stack.losses[f] / _LOSS_ROWS
        _add_row(stack, f, errors, own, max(scale, least / ORDINARY_ERROR), rows)
        _fit(stack, f, prior, _PULL, _PROOF, stack.shares[f])
