"""How rare a signal's value is, against the highest that it has been.

A signal's history is its maximum in each block of rows. Above a threshold u, the k highest maxima
of n rows are taken to have an exponential tail. With its scale integrated out, and T the sum of
their excesses over u, a row passes u + x with probability (k / n) (1 + x / T)^-k. *Rarity* is minus
the decimal logarithm of that: 4 is once in 10,000 rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.incidents.signals import Signal
from river_tpmoe.runtime.arrays import Floats

#: Rows that share one maximum; neighbouring rows are not independent evidence.
BLOCK = 16
#: The most blocks kept: four weeks of five-minute rows.
MOST_BLOCKS = 512
_RECENT_BLOCKS = 64  # a second, short history, so that old incidents do not hide new ones
_RECENT_DISCOUNT = 0.5  # subtracted from a rarity that is measured on the short history
_YOUTH = 0.25  # the first quarter of a stream is ignored, since the model was still learning
_FEWEST_BLOCKS = 4  # that give a threshold and a scale
_TAIL = 16  # maxima in the tail: fewer give a noisy scale, and more reach into the bulk
_CAPPED_PART = 4  # at most one in so many of them is capped as an earlier incident
# An earlier peak counts as similar if it lies within these multiples of the excess.
_ALIKE = 1 / 1.2, 1.5
_RECURRING = 2  # a value is not rare once this many earlier peaks were similar
_DWARFING = 2.0  # times the largest error; with tails like x^-3, one record in eight does that
_LARGEST_OVERSHOOT = 1e6  # keeps a score below 1
_LARGEST_RATIO = 1e12  # of an excess to its scale, which is 0 for a constant signal


class Tail(NamedTuple):
    """The upper tail of a stretch of history."""

    threshold: float  # u
    total: float  # T
    size: int  # k
    base: float  # the rarity of u itself
    usual: float  # the largest excess that at least two separate peaks have reached


class Extremes(NamedTuple):
    """What a signal's history says about its next value."""

    tails: list[Tail]
    peaks: Floats  # the height of each separate rise in the whole history

    def rarity(self, signal: Signal) -> float:
        """The highest that any tail gives; 0 if the value is ordinary, explained or recurring."""
        found = 0.0
        for tail in self.tails:
            excess = signal.value - tail.threshold
            is_news = tail.usual / _ALIKE[0] < excess <= signal.explained
            if is_news and not self._recurs(tail.threshold, excess):
                total = max(tail.total, tail.size * signal.grain)
                ratio = excess / total if excess / _LARGEST_RATIO < total else _LARGEST_RATIO
                found = max(found, tail.base + tail.size * math.log10(1 + ratio))
        return found

    def _recurs(self, threshold: float, excess: float) -> bool:
        heights, (low, high) = self.peaks - threshold, _ALIKE
        return int(((heights >= low * excess) & (heights <= high * excess)).sum()) >= _RECURRING


def _mature(age: int) -> int:
    """How many of a stream's rows or blocks came after its youth."""
    return math.ceil((1 - _YOUTH) * age)


def overshoot(errors: Floats, n_rows: int, grain: float) -> float:
    """The latest error over one that would dwarf the earlier ones; 0 if there are none.

    An exponential tail is slow to call a single row rare where the noise is Gaussian.
    """
    earlier = errors[-_mature(n_rows) : -1]
    bar = _DWARFING * (float(earlier.max()) + grain) if len(earlier) else 0.0
    return min(float(errors[-1]) / bar, _LARGEST_OVERSHOOT) if bar else 0.0


def _peaks(maxima: Floats) -> Floats:
    """The local maxima, so that a rise that spans several blocks counts once."""
    padded = np.concatenate([[-math.inf], maxima, [-math.inf]])
    return maxima[(maxima > padded[:-2]) & (maxima >= padded[2:])]


def _fit(maxima: Floats, discount: float) -> Tail:
    size = min(_TAIL, len(maxima) - 1)
    highest = np.sort(maxima)[-size - 1 :]
    threshold, excesses = float(highest[0]), highest[1:] - highest[0]
    peaks = np.sort(_peaks(maxima))
    usual = max(float(peaks[-_RECURRING]) - threshold, 0.0) if len(peaks) >= _RECURRING else 0.0
    cap = max(usual, excesses[-1 - size // _CAPPED_PART])
    base = math.log10(len(maxima) * BLOCK / size) - discount
    return Tail(threshold, float(np.minimum(excesses, cap).sum()), size, base, usual)


def extremes_of(maxima: Floats, width: int, n_blocks: int) -> Extremes:
    """From the latest maxima of a signal, oldest first, in a stream of `n_blocks` blocks."""
    # Leave out the latest blocks, or a rising signal would raise its own threshold.
    held_back = 1 + width // (2 * BLOCK)
    maxima = maxima[:-held_back]
    maxima = maxima[~np.isnan(maxima)]
    mature = min(len(maxima), _mature(n_blocks - held_back))
    tails = [_fit(maxima[-mature:], 0.0)] if mature >= _FEWEST_BLOCKS else []
    if mature > _RECENT_BLOCKS:
        tails.append(_fit(maxima[-_RECENT_BLOCKS:], _RECENT_DISCOUNT))
    return Extremes(tails, _peaks(maxima))
