"""The sticky gate: stay with one expert until a point surprises it, then let the next one decide.

A particle has a *home* expert. A surprising point goes to a new expert, a copy of home whose level
jumps at that point, and the particle is then *away*. If the next point goes to the same expert,
the surprise was a level shift and that expert becomes home. If it goes back, the surprise was an
outlier, which home never saw. The expert that loses is dropped.

How often each of these happens is learnt from fading counts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.jit import inner
from river_tpmoe.model import Record

# What kind of surprise a particle is away on; REPEATED is a second wild one on the same side.
MILD, WILD, REPEATED = range(3)

HABITS = np.dtype(
    [
        ("home", "i8"),  # slot
        ("last", "i8"),  # slot of the latest point's expert
        ("away", "i8"),  # points in a row since the last one at home
        ("kind", "i8"),
        ("side", "f8"),  # of home that the latest point fell on: 1 or -1
        ("steps", "f8"),  # at home, of which...
        ("births", "f8"),
        ("absences", "f8"),  # steps away, of which...
        ("strays", "f8"),
        ("stays", "f8", 3),  # by kind
        ("returns", "f8", 3),
    ]
)

LONGEST_ABSENCE = 3
WILD_SURPRISE = 8.0  # scales
_FADE_AT_HOME = 0.995
_FADE_AWAY = 0.97


class Odds(NamedTuple):
    """Where the next point goes; the three sum to 1."""

    home: float
    last: float
    birth: float


@inner
def _rate(events: float, chances: float, prior: float, prior_chances: float) -> float:
    return (events + prior * prior_chances) / (chances + prior_chances)


@inner
def _stay_rate(habits: Record, kind: int, prior: float) -> float:
    return _rate(habits.stays[kind], habits.stays[kind] + habits.returns[kind], prior, 1.0)


@inner
def odds(habits: Record, persistence: float) -> Odds:
    """The gate's probabilities.

    `persistence` is the weight that home gives its own latest target. It sets the prior chance
    that a surprise lasts: a random walk's surprises do, and a noisy sensor's do not.
    """
    birth = _rate(habits.births, habits.steps, 0.02, 30.0)
    if habits.away == 0:
        return Odds(1.0 - birth, 0.0, birth)
    if habits.kind == MILD:
        stay = _stay_rate(habits, MILD, 0.03 + 0.9 * persistence)
    else:
        stay = _stay_rate(habits, WILD, 0.02 + 0.55 * persistence * math.sqrt(persistence))
    if habits.kind == REPEATED:  # either the first lasted, or two outliers came together
        stay = _stay_rate(habits, REPEATED, stay / (stay + birth))
    stray = _rate(habits.strays, habits.absences, 0.2, 3.0)
    return Odds((1.0 - stray) * (1.0 - stay), (1.0 - stray) * stay, stray)


@inner
def _count(habits: Record, kind: int, stayed: bool, back: bool) -> None:
    habits.stays[kind] = _FADE_AWAY * habits.stays[kind] + stayed
    habits.returns[kind] = _FADE_AWAY * habits.returns[kind] + back


@inner
def record(habits: Record, slot: int, born: bool, surprise: float) -> None:
    """Count where a point went. `surprise` is its error under home, in scales."""
    back = not born and slot == habits.home
    stayed = not born and not back
    side = 1.0 if surprise > 0.0 else -1.0
    kind = MILD
    if abs(surprise) > WILD_SURPRISE:
        kind = REPEATED if habits.away and side == habits.side else WILD
    # Two wild points alike may still be two outliers, so the third decides.
    on_trial = habits.kind == WILD and kind == REPEATED and habits.away < LONGEST_ABSENCE
    if habits.away == 0:
        habits.steps = _FADE_AT_HOME * habits.steps + 1.0
        habits.births = _FADE_AT_HOME * habits.births + born
    else:
        habits.absences = _FADE_AWAY * habits.absences + 1.0
        habits.strays = _FADE_AWAY * habits.strays + born
        if not on_trial:
            _count(habits, habits.kind, stayed or kind == REPEATED, back)
        if habits.kind == REPEATED and habits.away == 2:
            _count(habits, WILD, stayed or kind == REPEATED, back)
    if slot == habits.home or (stayed and not on_trial):
        habits.home, habits.away = slot, 0
    else:
        habits.away += 1
    habits.last, habits.kind, habits.side = slot, kind, side
