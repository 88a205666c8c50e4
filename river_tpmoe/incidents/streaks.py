"""Whether the model's latest errors have been large, or small, for longer than chance allows.

The test uses only ranks, so it holds for noise of any shape: minus the log of a row's rank is then
exponential, and the sum over several rows is gamma distributed.
"""

from __future__ import annotations

import math
import sys

import numpy as np
from scipy import special

from river_tpmoe.incidents.signals import WIDTHS
from river_tpmoe.runtime.arrays import Floats

_LINGER = 16  # rows for which a streak counts: the model adapts before a slow signal has risen
#: How many of the latest ranks `rarity` reads.
SPAN = WIDTHS[-1] + _LINGER - 1


def rank(errors: Floats) -> float:
    """The share of `errors` that are above the last. A tie counts half, so it is never 0 or 1."""
    above = np.count_nonzero(errors > errors[-1]) + np.count_nonzero(errors == errors[-1]) / 2
    return float(above / len(errors))


def rarity(ranks: Floats) -> float:
    """Minus the decimal log of the chance of the strongest recent streak of low ranks."""
    sums = np.concatenate([[0.0], -np.log(ranks).cumsum()])
    chances = [special.gammaincc(w, (sums[w:] - sums[:-w])[-_LINGER:].max()) for w in WIDTHS]
    return -math.log10(max(min(chances), sys.float_info.min))
