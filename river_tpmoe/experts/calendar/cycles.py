"""Find oscillations that are no season: their length varies, or fits no calendar.

They are the highest bumps of the periodogram over a smooth background. One that is mere
chance costs little, since its term gets a small amplitude.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_tpmoe.runtime.arrays import Floats

_MOST = 2  # cycles
_LONGEST, _FEWEST_TICKS = 4096, 100  # that are searched
_FEWEST_TURNS, _SHORTEST = 4.0, 5.0  # of a cycle in those; its period in ticks
_BAND = 0.15  # the relative width of a bump
_EVIDENCE = 10.0  # nats


def find_cycles(ticks: Floats, values: Floats, seasons: Sequence[float]) -> list[float]:
    """The periods, in ticks, for rows in order of time whose `seasons` have these periods."""
    n = int(min(np.ptp(ticks), _LONGEST))
    if n < _FEWEST_TICKS:
        return []
    changes = np.diff(np.interp(ticks[-1] - np.arange(n + 1.0), ticks, values))
    turns = np.arange(_FEWEST_TURNS, n / _SHORTEST).astype(np.int64)
    power = np.abs(np.fft.rfft(changes * np.hanning(n) ** 0.25))[turns] ** 2 + 1e-300
    is_free = np.ones(len(turns), bool)  # of the seasons' harmonics
    for spacing in (n / period for period in seasons if n / period > 2 * _FEWEST_TURNS):
        is_free &= np.abs(turns - spacing * np.maximum(np.rint(turns / spacing), 1.0)) > 1.5
    turns, power, logs = turns[is_free], power[is_free], np.log(turns[is_free])
    if len(turns) < 2 * _FEWEST_TURNS:
        return []
    background = np.polyval(np.polyfit(logs, np.log(power), 2, w=turns**-0.25), logs)
    excess = power / np.exp(background + np.euler_gamma)  # of mean 1 where there is no bump
    low, high = (np.searchsorted(logs, logs + side * _BAND) for side in (-1, 1))
    found: list[float] = []
    while len(found) < _MOST:
        sums = np.concatenate([[0.0], np.cumsum(excess)])
        means = np.maximum((sums[high] - sums[low]) / (high - low), 1.0)
        evidence = (high - low) * (means - 1.0 - np.log(means))
        if evidence[best := int(evidence.argmax())] < _EVIDENCE:
            break
        band = slice(low[best], high[best])
        found.append(n / np.average(turns[band], weights=excess[band] ** 2))
        excess[band] = 1.0
    return found
