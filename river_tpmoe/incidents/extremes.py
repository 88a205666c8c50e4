"""The bar that a signal must pass, by peaks over a threshold (Siffer and others, 2017).

A signal's history is its maximum in each block of rows. Above a threshold u, the k highest maxima
of n rows are taken to have an exponential tail. With its scale integrated out, and T the sum of
their excesses over u, a row passes u + x with probability (k / n) (1 + x / T)^-k. *Rarity* is minus
the decimal logarithm of that: 4 is once in 10,000 rows.
"""

from __future__ import annotations

import numpy as np

from river_tpmoe.runtime.arrays import Floats

#: Rows that share one maximum; neighbouring rows are not independent evidence.
BLOCK = 16
MOST_BLOCKS = 256
_TAIL = 36  # maxima: fewer give a noisy scale, and more reach into the bulk
_FEWEST_BLOCKS = 4
_CAPPED = 0.3  # this share of the tail, the highest, is capped, since it may hold incidents
_DWARFING = 2.0  # times the highest so far: rare for a single row, however short the history


def bars(
    maxima: Floats, rarities: Floats, grains: Floats, widths: np.ndarray, adapts: np.ndarray
) -> Floats:
    """For each signal, from a row of maxima for each block; infinite while there are too few.

    If a signal `adapts`, a height that it has reached twice is usual.
    """
    # Leave out the latest blocks, or a rising signal would raise its own bar.
    is_settled = np.arange(len(maxima), 0, -1)[:, None] > 1 + widths // (2 * BLOCK)
    known = is_settled & ~np.isnan(maxima)
    counts, signals = known.sum(axis=0), np.arange(len(widths))
    if counts.max() < _FEWEST_BLOCKS:
        return np.full(len(widths), np.inf)
    highest = np.sort(np.where(known, maxima, -np.inf), axis=0)[::-1][: _TAIL + 1]
    sizes = np.clip(counts - 1, 1, _TAIL)
    thresholds = highest[sizes, signals]
    excesses = np.maximum(highest - thresholds, 0.0)
    caps = excesses[np.maximum((_CAPPED * sizes).astype(int), 1), signals]
    totals, base = np.minimum(excesses, caps).sum(axis=0), np.maximum(thresholds, 0.0)
    growth = (10.0**rarities * sizes / (counts * BLOCK)) ** (1 / sizes) - 1
    rises = np.minimum(totals * growth, np.where(widths > 1, np.inf, _DWARFING * highest[0] - base))
    found = base + np.max([rises, sizes * grains * growth, adapts * excesses[1]], axis=0)
    return np.where(counts >= _FEWEST_BLOCKS, found, np.inf)
