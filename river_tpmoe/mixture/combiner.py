"""The combination of the experts, driven from Python."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.distribution.mixture import centre
from river_tpmoe.experts.interface import Expert
from river_tpmoe.experts.naive import LastValue, RunningMean
from river_tpmoe.experts.particles.expert import Components, Particles
from river_tpmoe.experts.smoothers import Smoothers
from river_tpmoe.inputs.history import TARGET
from river_tpmoe.inputs.query import Outcome, Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.mixture import combination, errors, floor, opinions, scale, shape, stack
from river_tpmoe.runtime.arrays import Floats

_STACK_ARRAYS = ("products", "variances", "shares", "losses")


class Combiner:
    """Joins some experts' opinions. It is saved and refitted as an expert is."""

    name, version = "stack", 1

    def __init__(self, inputs: Inputs, experts: Sequence[Expert], saved: Arrays | None) -> None:
        self.inputs, n = inputs, len(experts)
        self.state = state = combination.Combination(
            np.zeros(1, combination.ROW),
            np.zeros((n, 2)),
            np.zeros(n, opinions.OPINION),
            np.zeros(1, errors.ERRORS),
            stack.new_stack(n, _place_of(LastValue, experts), _place_of(RunningMean, experts)),
            scale.new_scale(inputs.data.table),
            shape.new_shape(),
            np.zeros(1, floor.FLOOR),
        )
        state.row["step"] = inputs.step
        state.errors["scale"] = state.errors["peak"] = _typical_change(inputs)
        state.opinions["ratio"] = GAUSSIAN_RATIO
        if saved is None:
            self._find_floor()
        else:
            self._restore(saved)
        self._choose_default(experts)

    @property
    def has_floor(self) -> bool:
        """Whether the target often sits on one extreme value, such as 0."""
        return bool(self.state.floor[0]["unit"])

    def _find_floor(self) -> None:
        targets = self.inputs.rows[-floor.WATCHED_ROWS :, TARGET]
        self.state.floor[:] = floor.measure(self.state.floor, targets)

    def _choose_default(self, experts: Sequence[Expert]) -> None:
        """Name the expert that has the shares until the errors favour another.

        That is the filter, unless it mixes up several series, or takes each move from a floor for
        an outlier.
        """
        other = Smoothers if self.inputs.has_series else RunningMean
        if self.inputs.has_series or self.has_floor:
            self.state.stack.status["default"] = max(_place_of(other, experts), 0)
        else:
            self.state.stack.status["default"] = 0

    def _records(self) -> dict[str, Any]:
        state = self.state
        return {
            "errors": state.errors,
            "scale": state.scale.status,
            "shape": state.shape,
            "floor": state.floor,
        }

    def _arrays(self) -> dict[str, Any]:
        state = self.state
        arrays = {name: getattr(state.stack, name) for name in _STACK_ARRAYS}
        arrays["after_jump"] = state.stack.status["after_jump"]
        return arrays | {name: state.opinions[name] for name in opinions.LEARNT}

    def save(self) -> dict[str, Any]:
        """What has been learnt."""
        arrays = {name: as_table(records) for name, records in self._records().items()}
        arrays["floor"][:, -2:] = 0.0  # these are of the row in hand
        return arrays | self._arrays() | {"terms": self.state.scale.terms}

    def _restore(self, saved: Arrays) -> None:
        state = self.state
        for name, records in self._records().items():
            records[:] = read_table(saved, name, records.dtype, 1)
        for name, array in self._arrays().items():
            array[:] = read(saved, name, array.dtype.kind, *array.shape)
        terms = read(saved, "terms", "f", -1, scale.KNOTS)
        state.scale.terms[: len(terms)] = terms
        positive = state.errors["scale"], state.opinions["ratio"]
        require([(array > 0.0).all() for array in positive], "stack")

    def refit(self, inputs: Inputs, experts: Sequence[Expert]) -> Combiner:
        """A copy for a new measurement of the stream."""
        other = Combiner(inputs, experts, self.save())
        other._find_floor()
        other._choose_default(experts)
        return other

    def predict(self, query: Query, given: list[tuple[float, float]]) -> float:
        """The mean for the row in hand, from each expert's location and scale."""
        self.state.given[:] = given
        return combination.predict(self.state, self.inputs.data, query)

    def components(self, particles: Particles, query: Query) -> Components:
        """The mixture whose mean `predict` gave."""
        of_filter, state = particles.components(query), self.state
        table = np.empty((len(of_filter), len(of_filter[0]) + shape.N_COMPONENTS))
        table[:, : len(of_filter[0])] = of_filter
        combination.complete(state, table)
        return floor.components(state.floor[0], state.row[0]["mean"], *table)

    def limits(self, query: Query) -> tuple[float, float]:
        """The range in which a mean for the row in hand is plausible."""
        return combination.limits(self.state, self.inputs.data, query)

    def on_floor(self, table: Floats) -> tuple[float, Components]:
        """The mean and the components of a forecast, once any floor has reshaped its `table`."""
        weights, locs, scales, dofs = table
        own, state = centre(weights, locs), self.state.floor.copy()
        mean = combination.place_on_floor(state, own)
        return mean, floor.components(state[0], mean, weights, locs + (mean - own), scales, dofs)

    def judge(self, particles: Particles, query: Query, target: float) -> Outcome:
        """Weigh the row in hand, which has its target, before any expert learns it."""
        row = self.state.row[0]
        moved = float(self.state.given[0, 0] + (target - row["mean"]))
        self._filter_density = particles.filter.log_density(moved, float(row["spread"]))
        return Outcome(target, *combination.judge(self.state, self.inputs.data, query, target))

    def learn(self, query: Query, target: float) -> None:
        """Learn the row that `judge` saw."""
        combination.learn(self.state, self.inputs.data, query, target, self._filter_density)


def for_experts(saved: Arrays, before: Sequence[str], now: Sequence[str]) -> Arrays:
    """A saved state for another list of experts. A new one starts as if it had been their mix."""
    if list(before) == list(now):
        return saved
    same = np.array([[name == old for old in before] for name in now], float)
    is_new, shares = 1.0 - same.sum(axis=1), read(saved, "shares", "f", -1, len(before))
    weights = same + is_new[:, None] * shares[:, None, :]
    kept = shares @ same.T
    kept[:, 0] += 1.0 - kept.sum(axis=1)
    return {
        **saved,
        "products": weights @ saved["products"] @ weights.transpose(0, 2, 1),
        "variances": (weights @ saved["variances"][..., None])[..., 0],
        "shares": kept.clip(min=0.0),
        **{name: same @ saved[name] for name in opinions.LEARNT},
        "ratio": same @ saved["ratio"] + GAUSSIAN_RATIO * is_new,
    }


def _place_of(kind: type[Expert], experts: Sequence[Expert]) -> int:
    return next((k for k, expert in enumerate(experts) if type(expert) is kind), -1)


def _typical_change(inputs: Inputs) -> float:
    """The running scale to start from."""
    size = inputs.data.table.status[0]["size_unit"] or inputs.data.summaries[0]["size"]
    return max(float(size or inputs.units["unit"]), opinions.SMALLEST)
