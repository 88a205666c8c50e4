"""A whole model on rows of numbers: the inputs, the experts and their combination.

Any method may be interrupted anywhere. A row counts as learnt once the particle filter has it.
`catch_up` then shows it to the other parts, each of which takes it only once, and last to the
inputs.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

from river_tpmoe.experts import registry
from river_tpmoe.experts.interface import Expert
from river_tpmoe.experts.particles.expert import Components, Particles
from river_tpmoe.inputs.measuring import measure
from river_tpmoe.inputs.query import Outcome, Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.mixture.combiner import Combiner
from river_tpmoe.options import Options
from river_tpmoe.time.timing import Kinds, series_columns


class Step(NamedTuple):
    """A future row."""

    x: list[float]
    ahead: int  # the rows that it lies ahead, which count if it does not tell the time


def is_ready(inputs: Inputs) -> bool:
    """Whether the experts besides the particle filter are to be used."""
    return bool(inputs.options.memory and inputs.is_mature)


def _refitted(expert: Expert, inputs: Inputs) -> Expert:
    """An expert whose state has become invalid starts again from the history."""
    try:
        return expert.refit(inputs)
    except ValueError:
        return type(expert)(inputs)


def _nbytes(part: object, seen: set[int]) -> int:
    """The memory of the arrays among a part's attributes and in their tuples."""
    if id(part) in seen:
        return 0
    seen.add(id(part))
    if isinstance(part, Expert | Combiner | Inputs):
        part = list(vars(part).values())
    if isinstance(part, tuple | list):
        return sum(_nbytes(item, seen) for item in part)
    return getattr(part, "nbytes", 0)


class Model:
    """Predicts and learns rows of floats, where NaN is a missing value and a level is its key."""

    def __init__(
        self, seed: int, particles: Particles, others: Sequence[Expert], combiner: Combiner | None
    ) -> None:
        self.seed, self.inputs = seed, particles.inputs
        self.particles, self.others, self.combiner = particles, others, combiner
        self._caught_up = -1  # the step that `catch_up` last completed
        self._predicted: object = None  # the step, row and offset that the experts last saw
        self._mean = 0.0
        #: What `forecast/` has fitted to each series since the last measurement. It is not saved.
        self.fits: dict[float, Any] = {}

    @classmethod
    def empty(cls, options: Options, seed: int) -> Model:
        """A model that has learnt nothing."""
        return cls(seed, Particles(Inputs.empty(options), seed=seed), (), None)

    @property
    def step(self) -> int:
        """The number of rows learnt."""
        return self.particles.step

    @property
    def experts(self) -> list[Expert]:
        """Those in use."""
        return [self.particles, *self.others]

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take."""
        particles = self.particles.filter
        others = _nbytes((self.experts, self.combiner, particles.state.scratch), set())
        return particles.workspace.nbytes + others

    def _refit(self, n_features: int, kinds: Kinds) -> None:
        """Measure the stream again, and put all that follows from it in place at once."""
        self._predicted = None
        inputs, combiner = measure(self.inputs, n_features, kinds), self.combiner
        particles, others = (
            self.particles.refit(inputs),
            [_refitted(e, inputs) for e in self.others],
        )
        if combiner and series_columns(inputs.timing) == series_columns(self.inputs.timing):
            combiner = combiner.refit(inputs, [particles, *others])
        elif combiner or is_ready(inputs):
            others = others or [kind(inputs) for kind in registry.EXPERTS]
            combiner = Combiner(inputs, [particles, *others], None)
        vars(self).update(
            inputs=inputs, particles=particles, others=others, combiner=combiner, fits={}
        )

    def with_features(self, n_features: int, kinds: Kinds) -> Model:
        """This model if it has these features, and else a copy that has."""
        if n_features == self.inputs.n_features and kinds == self.inputs.kinds:
            return self
        other = copy.copy(self)
        other._refit(n_features, kinds)
        return other

    def _finish_row(self) -> None:
        query, outcome = self.query, self._outcome
        if self.combiner:
            shares = self.combiner.state.opinions["share"].tolist()
            for expert, share in zip(self.others, shares[1:], strict=True):
                expert.learn(query, outcome, share)
            self.combiner.learn(query, outcome.target)
        self.inputs.learn(query, outcome)

    def catch_up(self) -> int:
        """Finish learning the latest row, measure the stream if that is due, and give the step."""
        step = self.step
        if step != self._caught_up:
            if self.inputs.step < step:
                self._finish_row()
            if self.inputs.is_due():
                self._refit(self.inputs.n_features, self.inputs.kinds)
            self._caught_up = step
        return step

    def _ask_experts(self, step: int, x: list[float], ahead: float, weight: float) -> None:
        self._predicted, inputs = None, self.inputs
        self.query: Query = inputs.ask(x, ahead, weight)
        self._mean, scale = self.particles.predict(self.query)
        if self.combiner:
            given = [(self._mean, scale), *[expert.predict(self.query) for expert in self.others]]
            self._mean = self.combiner.predict(self.query, given)
        if ahead == 1.0 and weight == inputs.units["weight"]:
            self._predicted = (step, x, inputs.timeline.offset_of(x))

    def predict(self, x: list[float], ahead: float = 1.0) -> float:
        """The predictive mean, `ahead` rows on unless `x` tells the time."""
        step = self.catch_up()
        if ahead != 1.0 or self._predicted != (step, x, self.inputs.timeline.offset_of(x)):
            self._ask_experts(step, x, ahead, self.inputs.units["weight"])
        return self._mean

    def mixture(self) -> Components:
        """The weights, locations, scales and degrees of freedom behind the last `predict`."""
        if self.combiner:
            return self.combiner.components(self.particles, self.query)
        return self.particles.components(self.query)

    def learn(self, x: list[float], y: float, weight: float) -> None:
        """Learn a row, reusing the work of a `predict` for the same `x`."""
        step, inputs = self.catch_up(), self.inputs
        ordinary = weight == inputs.units["weight"]
        if not ordinary or self._predicted != (step, x, inputs.timeline.offset_of(x)):
            self._ask_experts(step, x, 1.0, weight)
        self._predicted, self._outcome, share = None, Outcome(y), 1.0
        if self.combiner:
            self._outcome = self.combiner.judge(self.particles, self.query, y)
            share = float(self.combiner.state.opinions[0]["share"])
        self.particles.learn(self.query, self._outcome, share)
        self._finish_row()
