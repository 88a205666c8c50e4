"""The long memory and what joins it to the particle filter, driven from Python.

An `Ensemble` is only changed by one compiled call for each row. Anything else makes a new one, so
an interrupt cannot leave it half done.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.memory import upkeep
from river_tpmoe.memory.state import EFFECT, KEY, NUMBER, Memory
from river_tpmoe.model import Floats, Records
from river_tpmoe.series import smoothers
from river_tpmoe.series.state import CHANGE
from river_tpmoe.stream import smoothing
from river_tpmoe.stream.combine import blend, hurdle, shape
from river_tpmoe.stream.combine import state as at
from river_tpmoe.stream.combine.components import complete
from river_tpmoe.stream.combine.learn import hold
from river_tpmoe.stream.combine.state import N_CUES, Combination
from river_tpmoe.stream.history import FIRST_RAW, SERIES, TARGET, WEIGHT
from river_tpmoe.stream.rows import relative_weight

Components = tuple[Floats, Floats, Floats, Floats]  # weights, locations, scales, dofs

# The memory waits for some rows, so that it can tell an outlier among them. They are clipped at
# this many times the median distance from their median, which leaves out those that are on it.
FEWEST_ROWS, _FIRST_REACH = 12, 30.0


def column_roles(n_features: int, categories: Sequence[int]) -> list[int]:
    """What each column of the memory holds."""
    roles = [NUMBER] * at.FIRST_FEATURE
    for d in range(n_features):
        roles += [EFFECT, KEY] if d in categories else [NUMBER]
    return roles


def feature_columns(memory: Memory) -> np.ndarray:
    """The memory's first column for each feature."""
    return np.flatnonzero(memory.stored.columns["role"] != KEY)[at.FIRST_FEATURE :]


class Ensemble(NamedTuple):
    """The experts besides the filter, and their combination."""

    memory: Memory
    combination: Combination

    @property
    def step(self) -> int:
        """The number of the stream's rows that have been shown."""
        return int(self.combination.status[0]["step"])

    @property
    def n_predicted(self) -> int:
        """How many of them it has been scored on."""
        return int(self.combination.status[0]["count"])

    def filter_standing(self) -> tuple[float, float]:
        """The filter's share in the last mean, and how sure it is that the concept has changed."""
        row = self.combination.row[0]
        return float(row["shares"][blend.FILTER]), float(row["surge"])

    def filter_density(self, log_density: Callable[[float, float], float], y: float) -> float:
        """At `y`, that of the filter's part of the last mixture, given its own with a spread."""
        row = self.combination.row[0]
        own = row["filter_mean"] + (y - row["mean"]) / row["widening"]
        return log_density(float(own), float(row["spread"])) - math.log(row["widening"])

    def widened(self, roles: Sequence[int]) -> Ensemble:
        """A copy with more columns."""
        stored = upkeep.widened(self.memory.stored, roles)
        return assemble(upkeep.build(stored), *self.combination[:5])

    def measured(self, capacity: int, clock: int) -> Ensemble:
        """A copy with its memory measured again. The feature `clock`, unless -1, tells the time."""
        unused = int(feature_columns(self.memory)[clock]) if clock >= 0 else -1
        memory, learnt = upkeep.measure(self.memory.stored, capacity, unused), self.combination
        targets = memory.stored.rows["target"][: memory.stored.status[0]["size"]]
        found = hurdle.measure(learnt.hurdle, targets[-hurdle.WATCHED_ROWS :])
        return assemble(memory, *learnt._replace(hurdle=found)[:5])

    def components(self, of_filter: Components) -> Components:
        """The mixture whose mean the last prediction gave."""
        learnt, n = self.combination, len(of_filter[0])
        table = np.empty((len(of_filter), n + (len(shape.LOCS) if learnt.shape[0]["count"] else 0)))
        table[:, :n] = of_filter
        complete(learnt.row, learnt.shape, table, n)
        return hurdle.components(learnt.hurdle[0], learnt.row[0]["mean"], *table)


def assemble(
    memory: Memory, status: Records, fits: Records, weights: Records, floor: Records, terms: Floats
) -> Ensemble:
    """An ensemble of `memory`, with copies of what a combination has learnt."""
    inputs = memory.derived.inputs
    used = np.flatnonzero(memory.stored.columns["role"][inputs["column"]] != KEY)[1:]  # nor time
    owners = np.concatenate([np.arange(N_CUES), N_CUES + inputs["owner"][used]])
    roomy = np.zeros((N_CUES + len(memory.stored.hyper), shape.KNOTS))
    roomy[: len(terms)] = terms
    learnt = status.copy(), fits.copy(), weights.copy(), floor.copy(), roomy
    work = np.zeros(1, at.ROW), owners, used.copy(), np.zeros(len(owners))
    return Ensemble(memory, Combination(*learnt, *work))


def start(
    past: Floats, keys: Floats, frame: Records, step: int, roles: Sequence[int]
) -> Ensemble | None:
    """An ensemble that holds `past`, the history's rows before `step`, once the target has varied.

    It must be measured before it predicts.
    """
    targets = past[:, TARGET]
    median = np.sort(targets)[len(targets) // 2]
    moves = np.sort(np.abs(targets - median)[targets != median])
    if not len(moves):
        return None
    usual = moves[(len(moves) - 1) // 2]
    targets = np.clip(targets, median - _FIRST_REACH * usual, median + _FIRST_REACH * usual)
    changes = np.abs(np.diff(targets))
    status = np.zeros(1, at.STATUS)
    status["step"], status["volatility"] = step - len(past), 1.0
    status["lags"], status["lags"][0, CHANGE] = targets[0], 0.0
    status["ratios"] = at.GAUSSIAN_RATIO
    status["error"] = status["late_error"] = status["clean_error"] = max(changes.mean(), 1e-290)
    status["flat"] = np.mean(changes == 0.0)
    stored = upkeep.blank(len(past), roles)
    terms = np.zeros((0, shape.KNOTS))
    fresh = blend.new_fits(), shape.new_shape(), np.zeros(1, hurdle.HURDLE)
    ensemble = assemble(upkeep.build(stored), status, *fresh, terms)
    bank = smoothing.blank(frame[0], len(np.unique(past[:, SERIES])))
    weights = relative_weight(past[:, WEIGHT], frame[0]["weight"]).tolist()
    for row, own, weight, target in zip(past, keys, weights, targets.tolist(), strict=True):
        smoothing.predict(bank, frame, row, 1.0, weight)
        hold(*ensemble, bank.query, row[FIRST_RAW:], own, target)
        smoothers.learn_query(bank, target)
    return ensemble
