"""One row's way through the long memory. The caller writes it to `work.values` first."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.jit import inner
from river_tpmoe.memory import linear, process
from river_tpmoe.memory.inputs import encode_row, keep_codes, to_units, write_codes
from river_tpmoe.memory.search import find_neighbours
from river_tpmoe.memory.state import KEY, Memory
from river_tpmoe.model import Floats

#: A row is rare from this many times the usual leverage, and no row counts as rarer than RAREST.
RARE, RAREST = 10.0, 1000.0
# The regression's mean squared error is over this many rows, of which none counts over 25-fold.
_ERROR_ROWS, _LARGEST_SQUARE = 200, 25.0
_LEAST_VARIANCE = 1e-12  # in units
_LEAST_WEIGHT = 1e-9


class Prediction(NamedTuple):
    """In the target's units."""

    local_mean: float
    local_scale: float
    linear_mean: float
    rarity: float


@inner
def place(memory: Memory, time: float, weight: float) -> None:
    """Write the row in hand to the spare place."""
    stored, _, work = memory
    row = stored.rows[stored.status[0].size]
    row.time, row.weight, row.rarity = time, weight, 0.0
    work.query[0].unseen = write_codes(stored, work.values)


@inner
def predict(memory: Memory, n_lags: int, staleness: float) -> Prediction:
    """What the two experts say of the row just placed.

    Its first `n_lags` values come from the last targets, and are unknown by the share `staleness`.
    """
    stored, derived, work = memory
    status, query = stored.status[0], work.query[0]
    encode_row(memory, status.size)
    for item in derived.inputs[1:]:
        column = stored.columns[item.column]
        item.unknown = staleness if item.column < n_lags else 0.0
        if math.isnan(work.values[item.column]) and not item.absence and column.role != KEY:
            item.unknown = column.presence
    linear.predict(memory)
    unexplained = process.weigh_inputs(stored.hyper, derived.inputs)
    query.neighbours = find_neighbours(derived, status.size, work.distances, work.near.rows)
    process.predict(memory, query.neighbours, unexplained)
    if not math.isfinite(query.local_mean + query.local_variance):
        query.neighbours, query.local_mean = 0, query.linear_mean
        query.local_variance = status.residual + query.unexplained
    query.rarity = RAREST if query.unseen else min(query.rarity, RAREST)
    return Prediction(
        status.centre + status.unit * query.local_mean,
        status.unit * math.sqrt(max(query.local_variance, _LEAST_VARIANCE)),
        status.centre + status.unit * query.linear_mean,
        query.rarity,
    )


@inner
def append(memory: Memory, target: float) -> None:
    """Hold the row that was placed."""
    stored = memory.stored
    keep_codes(stored, memory.work.values)
    stored.rows[stored.status[0].size].target = target
    stored.status[0].size += 1


@inner
def learn(memory: Memory, target: float, trust: float, stale: bool) -> None:
    """Learn the row that `predict` saw. It is held with its weight times `trust`."""
    status, query = memory.stored.status[0], memory.work.query[0]
    row, value = memory.stored.rows[status.size], to_units(status, target)
    if query.neighbours and not stale:
        process.differentiate(memory, value - query.local_mean)
        process.climb(memory, float(row.weight))
    ratio = min(row.weight * (value - query.linear_mean) ** 2 / status.residual, _LARGEST_SQUARE)
    change = status.residual * (ratio - 1.0) / min(status.size, _ERROR_ROWS)
    status.residual = max(status.residual + change, _LEAST_VARIANCE)
    # A row that lacks values that matter is as good as a noisy one.
    noise = 1.0 / row.weight + query.unexplained / status.residual
    row.weight = max(trust / noise, _LEAST_WEIGHT)
    row.rarity = query.rarity if query.rarity >= RARE else 0.0
    append(memory, target)
    linear.update(memory, status.size - 1)


def sensitivities(memory: Memory) -> Floats:
    """For the process and for the regression, each column's share of the squared slopes."""
    stored, derived, _ = memory
    inputs = derived.inputs[1:]
    slopes = inputs["start"] * np.exp(stored.hyper[inputs["owner"]]), derived.coefficients[1:] ** 2
    spread = derived.points[1:, : stored.status[0]["size"]].var(axis=1).clip(max=1.0)
    found = np.array(
        [np.bincount(inputs["column"], s * spread, len(stored.columns)) for s in slopes]
    )
    return found / np.maximum(found.sum(axis=1, keepdims=True), 1e-300)
