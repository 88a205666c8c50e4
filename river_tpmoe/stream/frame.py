"""The frame: the units, the clock and the cycles of the recent stream.

The experts' factors hold only while the frame does, so it is measured now and then and not at
every step. All measures are robust to a few wild values and follow a change of units.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.model import Floats, Records
from river_tpmoe.options import Options
from river_tpmoe.stream import timeline, timing
from river_tpmoe.stream.history import FIRST_RAW, SERIES, TARGET, WEIGHT, latest_rows
from river_tpmoe.stream.rows import COLUMN, MEASURES, RUN

LONGEST_LIFE = 128  # steps between two measurements
SMALLEST_UNIT = 1e-280  # keeps scales from underflowing
# The rows that units are measured on. The target's must follow its volatility.
FEATURE_ROWS, _TARGET_ROWS = 512, 128
# A feature is clipped at twice its farthest recent value, within these many standard deviations.
_TIGHTEST_BOUND, _LOOSEST_BOUND = 10.0, 100.0
_TAIL_PART = 20  # the outer twentieths of a feature do not count towards its range
_WILDEST_MOVE = 5.0  # times the median change, so that outliers do not set the unit
# Changes that differ by less than this many units are equal, and a grid is at most 3 units wide.
_FINEST_GRID, _COARSEST_GRID = 1e-4, 3.0
_FEWEST_FOR_GRID = 8  # fewer changes than this always look like a grid


class Frame(NamedTuple):
    """One measurement of the stream."""

    measures: Records  # (1,) of MEASURES
    columns: Records  # (D,) of COLUMN


def blank_frame(options: Options) -> Frame:
    """The frame of an empty stream."""
    measures = np.zeros(1, MEASURES)
    timing.count_rows(measures[0])
    measures["spread"] = measures["weight"] = measures["reach"] = 1.0
    measures["series"] = -1
    measures["unit"] = 0.0 if options.standardize else 1.0
    return Frame(measures, np.zeros(0, COLUMN))


def new_columns(options: Options, n: int) -> Records:
    """How features are taken until they have been measured."""
    columns = np.zeros(n, COLUMN)
    columns[:] = (0.0, np.nan, 0.0, 0.0) if options.standardize else (0.0, 1.0, 1e100, 1.0)
    return columns


def _measure_columns(features: Floats) -> Records:
    """Each feature's mean and standard deviation, with the wildest values pulled in."""
    ordered = np.sort(features, axis=0)  # NaN goes last
    present = ~np.isnan(ordered)
    counts, every = present.sum(axis=0), np.arange(features.shape[1])
    last, tail = np.maximum(counts - 1, 0), (counts + _TAIL_PART // 2) // _TAIL_PART
    low, high = ordered[np.minimum(tail, last), every], ordered[last - tail, every]
    flat = ~(low < high)
    low, high = np.where(flat, ordered[0], low), np.where(flat, ordered[last, every], high)
    span = np.where(low < high, high - low, 1.0)
    shares = np.where(present, np.clip((ordered - low) / span, -2.0, 3.0), 0.0)
    mean = shares.sum(axis=0) / np.maximum(counts, 1)
    sd = np.sqrt((np.where(present, shares - mean, 0.0) ** 2).sum(axis=0) / np.maximum(counts, 1))
    columns = np.zeros(len(every), COLUMN)
    columns["centre"] = np.where(counts, low + mean * span, 0.0)
    columns["scale"] = np.where(counts, sd * span, np.nan)
    # The bound limits how far the linear term extrapolates when a quiet feature leaps.
    reach = np.maximum(ordered[last, every] - columns["centre"], columns["centre"] - ordered[0])
    bound = np.fmax(2.0 * reach / columns["scale"], _TIGHTEST_BOUND)
    columns["bound"] = np.fmin(bound, _LOOSEST_BOUND)
    seen = ~np.isnan(features[-_TARGET_ROWS:])
    columns["presence"] = seen.mean(axis=0)
    columns["presence"][(sd == 0.0) & (counts == len(features))] = 0.0
    return columns


def _measure_target(targets: Floats, measures: Any) -> None:
    """The unit is the typical change from one target to the next."""
    changes = np.abs(np.diff(targets))
    moves = np.sort(changes[changes > 0.0])
    measures["centre"] = centre = np.sort(targets)[len(targets) // 2]
    if not len(moves):
        return
    usual = moves[(len(moves) - 1) // 2]
    unit = (
        usual * np.minimum(moves / usual, _WILDEST_MOVE).sum() / np.sqrt(len(moves) * len(changes))
    )
    measures["unit"] = unit = max(unit, changes[-RUN:].min(), SMALLEST_UNIT)
    measures["spread"] = max(np.minimum(np.abs(targets - centre) / unit, 1e6).mean(), 1.0)
    gaps = np.diff(np.minimum(np.sort(changes) / unit, 1e6))
    gaps = gaps[gaps > _FINEST_GRID]
    on_grid = len(gaps) and len(changes) > _FEWEST_FOR_GRID
    resolution = min(gaps.min(), _COARSEST_GRID) if on_grid else 0.0
    measures["rounding"] = max(resolution**2 / 12.0 * min(4 * len(moves) / len(changes), 1), 1e-8)


def _ordinary_weight(weights: Floats) -> float:
    """1, unless nearly all weights lie to one side of it: then the nearest of the common ones."""
    ordered, tail = np.sort(weights), len(weights) // _TAIL_PART
    return min(max(1.0, ordered[tail]), ordered[-1 - tail])


def span_of(measures: Any) -> int:
    """How many rows before a measurement its cycles and smoothers rest on."""
    return int(min(measures["step"] - measures["first"], FEATURE_ROWS) + measures["lookback"])


@np.errstate(all="ignore")
def measure(
    options: Options,
    history: Floats,
    features: Floats,
    kinds: timing.Kinds,
    previous: Frame,
    steps: tuple[int, int, int],
) -> tuple[Frame, Floats]:
    """A new frame, and the history with the times that go with it.

    `features` has the latest rows with categories as keys. `steps` is the step, the first that will
    have a design row, and the lookback.
    """
    measures, columns = previous.measures.copy(), previous.columns.copy()
    now, step = measures[0], steps[0]
    now["step"], now["first"], now["lookback"] = steps
    recent = history[latest_rows(step, FEATURE_ROWS, len(history))]
    if options.standardize:
        columns = _measure_columns(recent[:, FIRST_RAW:])
        _measure_target(recent[-_TARGET_ROWS:, TARGET], now)
        now["weight"] = _ordinary_weight(recent[:, WEIGHT])
    if options.uses_time:
        timing.choose(now, features, recent[:, TARGET], kinds, options.clock == "auto")
        history = timeline.rewrite(history, step, features, previous.measures[0], now)
        rows = history[latest_rows(step, span_of(now), len(history)), : SERIES + 1]
        timing.measure_time(now, previous.measures[0], rows, step, options.period)
        if now["clock"] >= 0 and not now["measured"] and options.standardize:
            columns[now["clock"]] = (0.0, np.nan, 0.0, 0.0)
    return Frame(measures, columns), history
