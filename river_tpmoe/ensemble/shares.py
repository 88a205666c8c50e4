"""How the opinions on one row change the shares that past errors have given."""

from __future__ import annotations

import math

from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import inner

# A share falls by this power of the expert's scale over its usual one, within a factor of e^4.
_DOUBT, _MOST_DOUBT = 0.6, 4.0
_FAR_POWER = 3.0  # far ahead, it falls by this power of the scale itself
# An opinion this many scales from the median one loses half of its share: near, and far ahead.
_WILD, _FAR_WILD = 30.0, 4.0
_SUREST = 0.1  # of the running scale: an expert that claims less is not believed
_MUCH_LOST = 0.2  # the share that wild opinions must lose for the row to count as rare


@inner
def normalise(opinions: Records, shares: Floats) -> None:
    """Share everything among the experts that have an opinion."""
    total = 0.0
    for k, opinion in enumerate(opinions):
        shares[k] = (shares[k] + 1e-200 * (1e-50 if k else 1.0)) * opinion.active
        total += shares[k]
    for k in range(len(shares)):
        shares[k] /= total


@inner
def _least_log_scale(opinions: Records) -> float:
    least = math.inf
    for opinion in opinions:
        least = min(least, opinion.log_scale) if opinion.active else least
    return least


@inner
def by_own_scales(opinions: Records, staleness: float, shares: Floats, far: Floats) -> None:
    """Take share from an expert that is unsure.

    Errors at the usual lead say little of a long one, so there the scales count for more.
    """
    for k, opinion in enumerate(opinions):
        doubt = min(max(opinion.doubt, -_MOST_DOUBT), _MOST_DOUBT) * (1.0 - staleness)
        shares[k] *= math.exp(-_DOUBT * doubt)
    normalise(opinions, shares)
    if not staleness:
        return
    least = _least_log_scale(opinions)
    for k, opinion in enumerate(opinions):
        fall = math.exp(-min(_FAR_POWER * abs(opinion.log_scale - least), 200.0))
        far[k] = shares[k] * fall
    normalise(opinions, far)
    for k in range(len(shares)):
        shares[k] += staleness * (far[k] - shares[k])


@inner
def _credit(opinion: Record, squares: float, scale: float) -> float:
    """An opinion's weight in the median: the inverse square root of its scale and of its RMSE.

    `scale` is the running one. An opinion beyond the plausible range is that much in doubt.
    """
    own = max(math.exp(opinion.log_scale), opinion.beyond, _SUREST * scale)
    return opinion.active * math.sqrt(scale / own / math.sqrt(1.0 + squares))


@inner
def _median(opinions: Records, past: Floats, scale: float) -> int:
    """The weighted median opinion. The diagonal of `past` has the sums of squared errors."""
    chosen, least = 0, math.inf
    for k, opinion in enumerate(opinions):
        distance = 0.0
        for j, other in enumerate(opinions):
            distance += _credit(other, past[j, j], scale) * abs(other.mean - opinion.mean)
        if opinion.active and distance < least:
            chosen, least = k, distance
    return chosen


@inner
def give_way(shares: Floats, distances: Floats, anchor: int) -> float:
    """Give one expert the share of those far from it: half, at a distance of 1. Returns the sum."""
    lost = 0.0
    for k, distance in enumerate(distances):
        kept = shares[k] / (1.0 + min(distance, 1e9) ** 4)
        lost, shares[k] = lost + shares[k] - kept, kept
    shares[anchor] += lost
    return lost


@inner
def without_wild(
    opinions: Records, past: Floats, staleness: float, scale: float, shares: Floats, work: Floats
) -> bool:
    """Give the median opinion the share of those far from it. Returns whether that was much."""
    middle = _median(opinions, past, scale)
    median, own = opinions[middle], math.exp(opinions[middle].log_scale)
    reach = (1.0 - staleness) * _WILD * max(own, scale) + staleness * _FAR_WILD * own
    for k, opinion in enumerate(opinions):
        work[k] = (abs(opinion.mean - median.mean) + abs(opinion.beyond - median.beyond)) / reach
    return give_way(shares, work, middle) > _MUCH_LOST
