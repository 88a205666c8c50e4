"""The sticky gate's Markov chain: stay with one cluster until a point surprises it.

One cluster of a particle is *established*. A surprising point goes to a new cluster, a copy of the
established one whose level jumps at that point, and the surprise is then *pending*. If the next
point goes to the copy too, the surprise was a level shift and the copy becomes established. If it
goes back, the surprise was an outlier, which the established cluster never saw.

The transition probabilities are learnt from fading counts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Record
from river_tpmoe.runtime.jit import inner

# What kind of surprise is pending; REPEATED is a second wild one on the same side.
MILD, WILD, REPEATED = range(3)

CHAIN = np.dtype(
    [
        ("established", "i8"),  # slot
        ("last", "i8"),  # slot of the latest point's cluster
        ("pending", "i8"),  # points in a row since the established cluster took one
        ("kind", "i8"),
        ("side", "f8"),  # of the established mean that the latest point fell on: 1 or -1
        ("steps", "f8"),  # with nothing pending, of which...
        ("births", "f8"),
        ("pending_steps", "f8"),  # of which...
        ("pending_births", "f8"),
        ("stays", "f8", 3),  # by kind
        ("returns", "f8", 3),
    ]
)

#: Two wild points alike may still be two outliers, so the third decides.
LONGEST_TRIAL = 3
#: In scales. A Student-t's own tails hardly reach this far.
WILD_SURPRISE = 8.0
# Counts last some 200 steps, or 33 of the far rarer pending ones.
_FADE, _FADE_PENDING = 0.995, 0.97
# Priors as (probability, the number of steps that it is worth). Surprises are rare, but cluster.
_BIRTH, _PENDING_BIRTH = (0.02, 30.0), (0.2, 3.0)
# The prior chance that a surprise lasts: a floor, and what full persistence adds. Wild ones are
# more often outliers.
_MILD_LASTS, _WILD_LASTS = (0.03, 0.9), (0.02, 0.55)


class Transition(NamedTuple):
    """Where the next point goes; the three sum to 1."""

    established: float
    last: float
    birth: float


@inner
def _rate(events: float, chances: float, prior: float, prior_chances: float) -> float:
    return (events + prior * prior_chances) / (chances + prior_chances)


@inner
def _stay_rate(chain: Record, kind: int, prior: float) -> float:
    return _rate(chain.stays[kind], chain.stays[kind] + chain.returns[kind], prior, 1.0)


@inner
def transition(chain: Record, persistence: float) -> Transition:
    """The gate's probabilities.

    `persistence` is the weight that the established cluster gives its own latest target. It sets
    the prior chance that a surprise lasts: a random walk's surprises do, and a noisy sensor's do
    not.
    """
    birth = _rate(chain.births, chain.steps, *_BIRTH)
    if chain.pending == 0:
        return Transition(1.0 - birth, 0.0, birth)
    if chain.kind == MILD:
        stay = _stay_rate(chain, MILD, _MILD_LASTS[0] + _MILD_LASTS[1] * persistence)
    else:
        prior = _WILD_LASTS[0] + _WILD_LASTS[1] * persistence * math.sqrt(persistence)
        stay = _stay_rate(chain, WILD, prior)
    if chain.kind == REPEATED:  # either the first lasted, or two outliers came together
        stay = _stay_rate(chain, REPEATED, stay / (stay + birth))
    birth = _rate(chain.pending_births, chain.pending_steps, *_PENDING_BIRTH)
    return Transition((1.0 - birth) * (1.0 - stay), (1.0 - birth) * stay, birth)


@inner
def _count(chain: Record, kind: int, stayed: bool, back: bool) -> None:
    chain.stays[kind] = _FADE_PENDING * chain.stays[kind] + stayed
    chain.returns[kind] = _FADE_PENDING * chain.returns[kind] + back


@inner
def record(chain: Record, slot: int, born: bool, surprise: float) -> None:
    """Count where a point went. `surprise` is the established cluster's error, in scales."""
    back = not born and slot == chain.established
    stayed = not born and not back
    side = 1.0 if surprise > 0.0 else -1.0
    kind = MILD
    if abs(surprise) > WILD_SURPRISE:
        kind = REPEATED if chain.pending and side == chain.side else WILD
    on_trial = chain.kind == WILD and kind == REPEATED and chain.pending < LONGEST_TRIAL
    if chain.pending == 0:
        chain.steps = _FADE * chain.steps + 1.0
        chain.births = _FADE * chain.births + born
    else:
        chain.pending_steps = _FADE_PENDING * chain.pending_steps + 1.0
        chain.pending_births = _FADE_PENDING * chain.pending_births + born
        if not on_trial:
            _count(chain, chain.kind, stayed or kind == REPEATED, back)
        if chain.kind == REPEATED and chain.pending == 2:
            _count(chain, WILD, stayed or kind == REPEATED, back)
    if slot == chain.established or (stayed and not on_trial):
        chain.established, chain.pending = slot, 0
    else:
        chain.pending += 1
    chain.last, chain.kind, chain.side = slot, kind, side
