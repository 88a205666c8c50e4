"""Numbers that describe the latest rows. Each is near 0 or below when all is well."""

from __future__ import annotations

import functools
import math

import numpy as np

from river_tpmoe.incidents.clock import WIDEST
from river_tpmoe.incidents.history import WHOLE
from river_tpmoe.incidents.usual import Usual
from river_tpmoe.runtime.arrays import Floats

#: The signals' places. There is a mean departure either way for each of the clock's widths.
HIGH, LOW = slice(0, 4), slice(4, 8)
JUMP, FALL = 8, 9  # the part of the latest departure that the regressor did not predict either
NOVEL = 10  # the distance to the nearest earlier target
SWINGS = 11  # how far such sudden departures go both ways
CALM = 12  # the logarithm of the usual roughness over the present one
REPEATS = 13  # of one value
N_SIGNALS = 14
_WIDTH_OF = [0, 1, 2, 3, 0, 1, 2, 3, 0, 0, 0, 3, 3, 0]  # among the clock's
_APART = 16  # the latest rows, which do not count as earlier ones
_FEWEST_ROWS = 8  # before a signal's window


@functools.cache
def widths_of(widths: tuple[int, ...]) -> np.ndarray:
    """The rows that each signal covers, given the clock's widths."""
    return np.array(widths)[_WIDTH_OF]


@functools.cache
def _averages(widths: tuple[int, ...]) -> Floats:
    return np.array([(np.arange(WIDEST, 0, -1) <= width) / width for width in widths])


@functools.lru_cache(1)
def grains(usual: Usual) -> Floats:
    """The least difference in each signal that means anything. It keeps a bar off the noise."""
    found = 0.75 / np.sqrt(widths_of(usual.clock.widths))
    found[NOVEL], found[REPEATS] = usual.grain / 2 + 0.04 * usual.most_noise, 0.33
    found[CALM] /= 2
    return found


def _repeats(targets: Floats) -> int:
    """How many rows before the latest have had its value without a break."""
    return int(np.argmax(targets[::-1] != targets[-1]) or len(targets)) - 1


def measure(targets: Floats, departures: Floats, usual: Usual) -> Floats:
    """Both arrays end with the latest row. A signal is NaN until there are enough rows for it."""
    widths, found = usual.clock.widths, np.empty(N_SIGNALS)
    plain, sudden, logarithm, sudden_logarithm = departures
    averages, widest, earlier = _averages(widths), widths[-1], targets[-WHOLE:-_APART]
    found[HIGH], found[LOW] = averages @ plain, -(averages @ logarithm)
    found[JUMP], found[FALL] = sudden[-1], -sudden_logarithm[-1]
    found[NOVEL] = np.abs(earlier - targets[-1]).min() if len(earlier) else np.nan
    found[SWINGS] = averages[-1] @ np.abs(sudden) - abs(averages[-1] @ sudden) - 1
    latest, least = targets[-widest - 2 :], usual.grain + 0.1 * usual.roughness
    bends = np.abs(latest[2:] - 2 * latest[1:-1] + latest[:-2]).sum() / widest
    found[CALM] = math.log(usual.roughness + least) - math.log(bends + least)
    found[REPEATS] = _repeats(targets)
    if len(targets) <= widest + _FEWEST_ROWS:
        found[widths_of(widths) + _FEWEST_ROWS >= len(targets)] = np.nan
    return found
