"""The sticky gate: stay with one expert until a point surprises it, then let the next one decide.

A particle has a *home* expert. A surprising point goes to a new expert, a copy of home whose level
jumps at that point, and the particle is then *away*. If the next point goes to the same expert,
the surprise was a level shift and that expert becomes home. If it goes back, the surprise was an
outlier, which home never saw. A point may also recall an expert that was left earlier.

How often each of these happens is learnt from fading counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe._jit import inner
from river_tpmoe.model import Floats, Record

HABITS = np.dtype(
    [
        ("home", "i8"),  # slot
        ("last", "i8"),  # slot of the latest point's expert
        ("away", "i8"),  # points in a row since the last one at home
        ("steps", "f8"),  # at home, of which...
        ("births", "f8"),
        ("recalls", "f8"),
        ("stays", "f8"),  # what followed a step away
        ("returns", "f8"),
        ("strays", "f8"),
    ]
)

LONGEST_ABSENCE = 3


class Odds(NamedTuple):
    """Where the next point goes; the four sum to 1."""

    home: float
    last: float
    recall: float
    birth: float


@inner
def odds(habits: Record, persistence: float, tune: Floats) -> Odds:
    """The gate's probabilities.

    `persistence` is the share of home's predictive variance that is not noise. It is the prior
    chance that a surprise lasts: a random walk's surprises do, a noisy sensor's do not.
    """
    recall = (habits.recalls + tune[3]) / (habits.steps + tune[1])
    if habits.away == 0:
        birth = (habits.births + tune[0] * tune[1]) / (habits.steps + tune[1])
        return Odds(1.0 - birth - recall, 0.0, recall, birth)
    settled = habits.stays + habits.returns
    birth = (habits.strays + tune[4] * tune[5]) / (habits.strays + settled + tune[5])
    prior = tune[6] + (tune[7] - tune[6]) * persistence
    stay = (habits.stays + tune[8] * prior) / (settled + tune[8])
    stay = 1.0 - (1.0 - stay) / habits.away ** tune[18]
    rest = (1.0 - birth) * (1.0 - recall)
    return Odds(rest * (1.0 - stay), rest * stay, (1.0 - birth) * recall, birth)


@inner
def record(habits: Record, slot: int, born: bool, tune: Floats) -> None:
    """Count where a point went."""
    known = not born and (slot == habits.home or slot == habits.last)
    if habits.away == 0:
        habits.steps = tune[2] * habits.steps + 1.0
        habits.births = tune[2] * habits.births + born
        habits.recalls = tune[2] * habits.recalls + (not born and not known)
    else:
        habits.stays = tune[9] * habits.stays + (known and slot == habits.last)
        habits.returns = tune[9] * habits.returns + (known and slot != habits.last)
        habits.strays = tune[9] * habits.strays + (not known)
    if known or slot == habits.home:
        habits.home, habits.away = slot, 0
    elif habits.away == LONGEST_ABSENCE and slot != habits.last:
        habits.home, habits.away = habits.last, 1
    else:
        habits.away = min(habits.away + 1, LONGEST_ABSENCE)
    habits.last = slot
