"""The combination of a stream's experts, driven from Python."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.distribution.component import GAUSSIAN_RATIO
from river_tpmoe.ensemble import combination, errors, floor, opinions, scale, shape, stack
from river_tpmoe.ensemble.tickets import LOCATION, SCALE, VERDICT, Ticket
from river_tpmoe.experts.interface import Components, Expert, Opinion
from river_tpmoe.experts.naive import LastValue, RunningMean
from river_tpmoe.experts.smoothers import Smoothers
from river_tpmoe.inputs.history import TARGET
from river_tpmoe.inputs.query import Outcome, Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats

_STACK_ARRAYS = ("products", "variances", "shares", "losses")
_SMOOTHERS_PRIOR = 0.3  # their share before any error is known; the default expert has the rest
_FIRST_DOF = 4.0
_PRIOR_ROWS = 30.0  # that the shape's prior is worth


class Combiner:
    """The stack and the calibration of some experts. It is saved and refitted as an expert is."""

    name, version = "stack", 2
    _quantiles = shape.fit(np.zeros(0), 0, _PRIOR_ROWS)

    def __init__(
        self,
        inputs: Inputs,
        experts: Sequence[Expert],
        saved: Arrays | None = None,
        is_refit: bool = False,
    ) -> None:
        self.inputs, n = inputs, len(experts)
        self._learns = inputs.is_mature and inputs.options.learns_from_errors
        self.state = state = combination.Combination(
            np.array([inputs.step]),
            np.zeros(n, opinions.OPINION),
            np.zeros(1, errors.ERRORS),
            stack.new_stack(n, _place_of(LastValue, experts), _place_of(RunningMean, experts)),
            scale.new_scale(inputs.data.table),
            np.zeros(1, floor.FLOOR),
        )
        state.errors["scale"] = state.errors["peak"] = _typical_change(inputs)
        state.opinions["ratio"] = GAUSSIAN_RATIO
        if saved is not None:
            self._restore(saved)
        if self._learns and (saved is None or is_refit):
            targets = inputs.rows[-floor.WATCHED_ROWS :, TARGET]
            state.floor[:] = floor.measure(state.floor, targets)
            latest = scale.latest_errors(state.scale).astype(float)
            self._quantiles = shape.fit(latest, len(latest), _PRIOR_ROWS)
        self._choose_default(experts)

    def _choose_default(self, experts: Sequence[Expert]) -> None:
        """Name the expert that has most of the shares until the errors favour another.

        That is the first, unless there are several series, or a floor, each move from which it
        would take for an outlier.
        """
        other = Smoothers if self.inputs.has_series else RunningMean if self.has_floor else None
        fits = self.state.stack
        fits.status["default"] = default = max(_place_of(other, experts), 0)
        beside = 0.0 if self.has_floor else _SMOOTHERS_PRIOR
        fits.prior[:], fits.prior[default] = 0.0, 1.0 - beside
        fits.prior[max(_place_of(Smoothers, experts), 0)] += beside

    @functools.cached_property
    def _shape(self) -> Floats:
        return shape.balanced(self._quantiles)

    @property
    def has_floor(self) -> bool:
        """Whether the target often sits on one extreme value, such as 0."""
        return bool(self.state.floor[0]["unit"])

    def _records(self) -> dict[str, Any]:
        state = self.state
        return {"errors": state.errors, "scale": state.scale.status, "floor": state.floor}

    def _arrays(self) -> dict[str, Any]:
        state = self.state
        arrays = {name: getattr(state.stack, name) for name in _STACK_ARRAYS}
        arrays |= {"after_jump": state.stack.status["after_jump"], "leads": state.scale.leads}
        return arrays | {name: state.opinions[name] for name in opinions.LEARNT}

    def save(self) -> dict[str, Any]:
        """What has been learnt."""
        own = self.state.scale
        arrays = {name: as_table(records) for name, records in self._records().items()}
        arrays |= {"terms": own.terms, "latest": scale.latest_errors(own), "shape": self._quantiles}
        return arrays | self._arrays()

    def _restore(self, saved: Arrays) -> None:
        state = self.state
        for name, records in self._records().items():
            records[:] = read_table(saved, name, records.dtype, 1)
        for name, array in self._arrays().items():
            array[:] = read(saved, name, array.dtype.kind, *array.shape)
        terms, latest = read(saved, "terms", "f", -1, scale.KNOTS), read(saved, "latest", "f", -1)
        state.scale.terms[: len(terms)], state.scale.errors[: len(latest)] = terms, latest
        positive = state.errors["scale"], state.opinions["ratio"], state.scale.status["kept"] + 1
        require([(array > 0).all() for array in positive], "stack")
        self._quantiles = read(saved, "shape", "f", shape.N_QUANTILES)

    def refit(self, inputs: Inputs, experts: Sequence[Expert]) -> Combiner:
        """A copy for a new measurement of the stream, with its floor and shape fitted again."""
        return Combiner(inputs, experts, self.save(), is_refit=True)

    def predict(self, query: Query, said: Sequence[Opinion]) -> Ticket:
        """The ticket of a query, from each expert's opinion on it."""
        ticket = Ticket(query.as_of, np.empty(1, VERDICT), np.empty((4, len(said))))
        ticket.opinions[LOCATION], ticket.opinions[SCALE] = zip(*said, strict=True)
        combination.predict(self.state, self.inputs.data, query, ticket)
        return ticket

    def components(self, ticket: Ticket) -> Components:
        """A ticket's distribution."""
        verdict = ticket.verdict[0]
        centre, mean, size = (
            float(verdict["centre"]),
            float(verdict["mean"]),
            float(verdict["scale"]),
        )
        if not self._learns:  # there are no errors yet to take a shape from
            return tuple(np.array([[1.0], [mean], [size / GAUSSIAN_RATIO], [_FIRST_DOF]]))
        shape.place(table := self._shape.copy(), centre, mean, size)
        return floor.components(self.state.floor, mean, *table)

    def limits(self, query: Query) -> tuple[float, float]:
        """The range in which a mean for the query is plausible."""
        return combination.limits(self.state, self.inputs.data, query)

    def judge(self, query: Query, now: Ticket, given: Ticket, target: float) -> Outcome:
        """Weigh a target, before any expert learns it."""
        units, mean = self.inputs.data.units, float(given.verdict[0]["mean"])
        if not self._learns:
            return Outcome(target, 1.0, 0.0, mean)
        return Outcome(target, *combination.judge(self.state, units, query, now, target), mean)

    def learn(self, query: Query, given: Ticket, target: float) -> None:
        """Learn the errors of a prediction, unless it was a young model's or other experts'."""
        is_ours = given.opinions.shape[1] == len(self.state.opinions)
        if self._learns and is_ours and query.as_of[0]["is_mature"]:
            combination.learn(self.state, self.inputs.data, query, given, target)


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


def _place_of(kind: type[Expert] | None, experts: Sequence[Expert]) -> int:
    return next((k for k, expert in enumerate(experts) if type(expert) is kind), -1)


def _typical_change(inputs: Inputs) -> float:
    """The running scale to start from."""
    size = inputs.data.table.status[0]["size_unit"] or inputs.data.summaries[0]["size"]
    return max(float(size or inputs.units["unit"]), opinions.SMALLEST)
