"""One row's way from the experts' opinions to the predictive, and back from its target."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs.outliers import weight_of
from river_tpmoe.inputs.query import NEW, RARE, Query
from river_tpmoe.inputs.state import Data
from river_tpmoe.mixture import errors, floor, opinions, scale, shape, stack
from river_tpmoe.mixture.opinions import LARGEST, SMALLEST
from river_tpmoe.mixture.scale import Scale
from river_tpmoe.mixture.stack import Stack
from river_tpmoe.runtime.arrays import Floats, Records
from river_tpmoe.runtime.jit import entry, inner

ROW = np.dtype(
    [
        ("step", "i8"),  # rows learnt
        ("size", "f8"),  # of the errors to expect of the row in hand, over an ordinary row's
        ("mean", "f8"),
        ("scale", "f8"),
        # Added to the scales of the filter's mixture, in squares, because it is moved to the mean.
        ("spread", "f8"),
        ("work", "f8", len(shape.LOCS) + 1),
    ]
)


class Combination(NamedTuple):
    """For K experts, of which the particle filter is the first."""

    row: Records  # (1,) of ROW
    given: Floats  # (K, 2): each expert's location and scale
    opinions: Records  # (K,) of opinions.OPINION
    errors: Records  # (1,) of errors.ERRORS
    stack: Stack
    scale: Scale
    shape: Records  # (1,) of shape.SHAPE
    floor: Records  # (1,) of floor.FLOOR


@inner
def _usual_scale(state: Combination) -> float:
    """The running scale, for the size of the row in hand."""
    return min(max(state.errors[0].scale * state.row[0].size, SMALLEST), LARGEST)


@inner
def _limits(state: Combination, data: Data, asked: Query) -> tuple[float, float]:
    low, high = opinions.plausible_range(data, asked.facts[0])
    return floor.limit(state.floor[0], low, high)


@entry
def limits(state: Combination, data: Data, asked: Query) -> tuple[float, float]:
    """The range in which a mean for the row in hand is plausible."""
    return _limits(state, data, asked)


@entry
def place_on_floor(floors: Records, mean: float) -> float:
    """`floor.predict` for a mean, which is first moved to the floor's right side and returned."""
    low, high = floor.limit(floors[0], -LARGEST, LARGEST)
    mean = min(max(mean, low), high)
    floor.predict(floors[0], mean)
    return mean


@entry
def predict(state: Combination, data: Data, asked: Query) -> float:
    """The mean for the row in hand, once `given` has been filled in."""
    row, query = state.row[0], asked.facts[0]
    row.size = query.size / math.sqrt(query.weight)
    usual = _usual_scale(state)
    low, high = _limits(state, data, asked)
    opinions.take(state.opinions, state.given, low, high, usual)
    row.mean = stack.predict(state.stack, state.opinions, query, usual)
    log_scale = scale.predict(state.scale, state.opinions, data.table, asked, row.mean, usual)
    row.scale = min(max(math.exp(log_scale), SMALLEST), LARGEST)
    row.spread = abs(row.mean - state.given[0, 0]) * math.sqrt(state.opinions[0].share)
    floor.predict(state.floor[0], row.mean)
    return row.mean


@entry
def judge(state: Combination, data: Data, asked: Query, target: float) -> tuple[float, float]:
    """Give the row in hand its outlier weight, by its distance from the nearest opinion.

    A row that is new or rare may be the first of its kind, so it is no outlier. Nor is a move of a
    target that is mostly flat, whose errors are nearly all 0.
    """
    row, query, units = state.row[0], asked.facts[0], data.units[0]
    distance = math.inf
    for location in state.given[:, 0]:
        distance = abs(target - location) if abs(target - location) < distance else distance
    size = max(state.errors[0].scale * row.size, row.scale, units.unit * units.flat)
    weight = 1.0 if query.context in (NEW, RARE) else weight_of(distance / size)
    return weight, errors.change(state.errors[0])


@inner
def _learn_distribution(state: Combination, target: float, filter_density: float) -> None:
    row = state.row[0]
    z = min(max((target - row.mean) / row.scale, -1e50), 1e50)
    shape.learn_stretch(state.shape[0], z)
    of_filter, share = filter_density + math.log(row.scale), state.opinions[0].share
    shape.learn_weights(state.shape[0], z, of_filter, share, row.work)
    scale.learn(state.scale, abs(z))


@entry
def learn(
    state: Combination, data: Data, asked: Query, target: float, filter_density: float
) -> None:
    """Learn the row in hand. `filter_density` is the log density of the filter's part there."""
    row, query, running = state.row[0], asked.facts[0], state.errors[0]
    if row.step > data.status[0].step:
        return
    _learn_distribution(state, target, filter_density)
    floor.learn(state.floor[0], row.mean, target, query.weight)
    usual = _usual_scale(state)
    stack.learn(state.stack, state.opinions, query, row.mean - target, target, usual)
    if data.timing[0].series[0] >= 0:  # the next row is of another series
        state.stack.status[0].after_jump = -1
    if not query.staleness:
        errors.learn(running, abs(target - row.mean) / row.size)
        for opinion in state.opinions:
            if opinion.active:
                opinions.learn(opinion, target)
    row.step += 1


@entry
def complete(state: Combination, table: Floats) -> None:
    """Make a table of weights, locations, scales and dofs the predictive's.

    It has the filter's components, which are moved to the mean, and then room for the others.
    """
    row, n = state.row[0], table.shape[1] - shape.N_COMPONENTS
    share = state.opinions[0].share
    for i in range(n):
        table[0, i] *= share * state.shape[0].weights[-1]
        table[1, i] = row.mean + (table[1, i] - state.given[0, 0])
        table[2, i] = math.hypot(table[2, i], row.spread)
    shape.write_components(state.shape[0], row.mean, row.scale, share, table[:, n:])
