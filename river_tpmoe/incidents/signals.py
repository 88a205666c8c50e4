"""Numbers that describe the latest rows. Each is high when something is wrong."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats

#: Rows that a signal averages over: a short one is early, and a long one sees a small change.
WIDTHS = (1, 4, 16, 64)
_SHAPE_WIDTHS = WIDTHS[:-1]  # comparing stretches of 64 rows is slow, and finds no more incidents
_CALM_WIDTHS = WIDTHS[2:]  # a few rows are often calm by chance
_ROUNDING = 1e-12  # relative differences below this come from arithmetic
_GRAIN_OF_STEP = 0.1  # differences under this share of the typical step from row to row are ignored
_GRAIN_OF_RESOLUTION = 0.25  # of the smallest step: the mean error of rounding to it
_EXPLAINED = 4.0  # an excess over this many times the prediction error was mostly predicted
_LEAST_LOG_RATIO = 0.02  # the same as the grain, for a signal that is a logarithm


class Signal(NamedTuple):
    """One signal at one row."""

    value: float  # NaN until there are enough rows
    width: int  # the rows that it rests on
    grain: float  # the least difference in it that means anything
    explained: float = math.inf  # an excess above this was predicted, and does not count


def grain_of(targets: Floats) -> float:
    """The least difference between targets that means anything; 0 if they have not varied."""
    steps = np.abs(np.diff(targets))
    if not steps.any():
        return 0.0
    typical, smallest = float(np.median(steps)), float(steps[steps > 0].min())
    return max(_GRAIN_OF_STEP * typical, _GRAIN_OF_RESOLUTION * smallest)


def grain_at(target: float, grain: float) -> float:
    """The grain, with what arithmetic loses on a target of this size."""
    return grain + _ROUNDING * abs(target)


def _mean(values: Floats, width: int) -> float:
    """That of the latest values. The stream's first never counts, since nothing predicts it."""
    return float(values[-width:].sum()) / width if len(values) > width else math.nan


def _novelties(targets: Floats) -> dict[int, float]:
    """For each width, the mean gap between the latest rows and the earlier stretch most alike."""
    longest = _SHAPE_WIDTHS[-1]
    n_stretches = len(targets) - 2 * longest + 1  # none overlaps the latest rows
    if n_stretches < 1:
        return dict.fromkeys(_SHAPE_WIDTHS, math.nan)
    gaps, found = np.zeros(n_stretches), {}
    for width in range(1, longest + 1):
        gaps += np.abs(targets[longest - width :][:n_stretches] - targets[-width])
        if width in _SHAPE_WIDTHS:
            found[width] = float(gaps.min()) / width
    return found


def _calm(targets: Floats, width: int, grain: float) -> float:
    """Minus the log of the roughness. Second differences leave out a trend or a slow season."""
    if len(targets) < width + 2 or not grain:
        return math.nan
    return -math.log(float(np.abs(np.diff(targets[-width - 2 :], 2)).sum()) / width + grain)


def _repeats(targets: Floats) -> float:
    """How many rows before the latest have had its value without a break."""
    changes = np.flatnonzero(targets != targets[-1])
    return float(len(targets) - 2 - changes[-1]) if len(changes) else math.nan


def measure(targets: Floats, errors: Floats, grain: float) -> tuple[list[Signal], list[Signal]]:
    """The signals of unrest, and those of stillness. Both arrays end with the latest row."""
    least = grain_at(float(targets[-1]), grain)
    novelties = _novelties(targets)
    unrest = []
    for width in WIDTHS:
        level, error = _mean(targets, width), _mean(errors, width)
        unrest.append(Signal(error, width, least / width))
        of_targets = [level, -level] + ([novelties[width]] if width in novelties else [])
        unrest += [Signal(v, width, least / width, _EXPLAINED * error) for v in of_targets]
    stillness = [Signal(_calm(targets, w, grain), w, _LEAST_LOG_RATIO) for w in _CALM_WIDTHS]
    return unrest, [*stillness, Signal(_repeats(targets), 1, 1.0)]


#: The width of each signal, in the order that `measure` gives them.
SIGNAL_WIDTHS = tuple(s.width for group in measure(np.zeros(1), np.zeros(1), 0.0) for s in group)
