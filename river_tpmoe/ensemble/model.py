"""A whole model on rows of numbers: the inputs, a list of experts and their combination.

Any method may be interrupted anywhere. A row counts as learnt once `take` has recorded its lesson,
which is one assignment. `finish` then shows the lesson to each part, and each takes it only once.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from river_tpmoe.ensemble.combiner import Combiner
from river_tpmoe.ensemble.tickets import SHARE, Ticket
from river_tpmoe.experts.calendar.days import Days
from river_tpmoe.experts.interface import Expert
from river_tpmoe.inputs.loading import corrected
from river_tpmoe.inputs.measuring import measure
from river_tpmoe.inputs.query import Outcome, Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.time.timing import Kinds, series_columns

E = TypeVar("E", bound=Expert)


class Prediction(NamedTuple):
    """A query and its answer."""

    query: Query
    ticket: Ticket


class _Lesson(NamedTuple):
    """A row that is being learnt."""

    query: Query
    outcome: Outcome
    given: Ticket  # the prediction that it is judged by
    shares: list[float]


def _refitted(expert: Expert, inputs: Inputs) -> Expert:
    try:
        return expert.refit(inputs)
    except ValueError as error:
        message = f"the expert {expert.name!r} starts again from the stored rows: {error}"
        warnings.warn(f"{message}. This is a bug in river_tpmoe", RuntimeWarning, stacklevel=2)
        return type(expert)(inputs)


def _nbytes(part: object, seen: set[int]) -> int:
    """The memory of the arrays among a part's attributes and in their tuples."""
    if id(part) in seen:
        return 0
    seen.add(id(part))
    if isinstance(part, Expert | Combiner | Inputs | Days):
        part = list(vars(part).values())
    if isinstance(part, tuple | list):
        return sum(_nbytes(item, seen) for item in part)
    return getattr(part, "nbytes", 0)


def in_use(kinds: Sequence[type[Expert]], inputs: Inputs) -> list[type[Expert]]:
    """The kinds of expert that have enough rows to start from."""
    return [kind for kind in kinds if inputs.is_mature or not kind.needs_history]


class Ensemble:
    """Predicts and learns rows of floats, where NaN is a missing value and a level is its key.

    `experts` has one of each of the `kinds` that are `in_use`.
    """

    def __init__(
        self,
        kinds: Sequence[type[Expert]],
        inputs: Inputs,
        experts: Sequence[Expert] = (),
        combiner: Combiner | None = None,
        days: Days | None = None,
    ) -> None:
        self.kinds, self.inputs, self.days = kinds, inputs, days or Days(inputs)
        self.experts = experts or [kind(inputs) for kind in in_use(kinds, inputs)]
        self.combiner = combiner or Combiner(inputs, self.experts)
        #: What forecasts have fitted to each series since the last measurement. It is not saved.
        self.fits: dict[float, Any] = {}
        self._lesson: _Lesson | None = None
        self._caught_up = -1  # the step, unless `catch_up` has work to do
        # The latest prediction and what it was of. Its row is usually the next to be learnt.
        self._latest: tuple[object, Any] = None, None

    @property
    def step(self) -> int:
        """The number of rows learnt."""
        return int(self._lesson.query.facts[0]["step"]) + 1 if self._lesson else self.inputs.step

    def expert(self, kind: type[E]) -> E:
        """The expert of this kind."""
        return next(expert for expert in self.experts if isinstance(expert, kind))

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take."""
        return _nbytes((self.experts, self.combiner, self.days), set())

    def _refit(self, before: Inputs, n_features: int, kinds: Kinds) -> None:
        """Measure the stream again, and put all that follows from it in place at once."""
        self._latest = None, None
        inputs, old = measure(before, n_features, kinds), {type(e): e for e in self.experts}
        experts = [
            _refitted(old[kind], inputs) if kind in old else kind(inputs)
            for kind in in_use(self.kinds, inputs)
        ]
        goes_on = before.is_mature and series_columns(inputs.timing) == series_columns(
            before.timing
        )
        combiner = self.combiner.refit(inputs, experts) if goes_on else Combiner(inputs, experts)
        days = Days(inputs, self.days.save() or None)
        vars(self).update(inputs=inputs, experts=experts, combiner=combiner, days=days, fits={})

    def with_features(self, n_features: int, kinds: Kinds) -> Ensemble:
        """This model if it has these features, and else a copy that has."""
        if n_features == self.inputs.n_features and kinds == self.inputs.kinds:
            return self
        other = copy.copy(self)
        other._refit(self.inputs, n_features, kinds)
        return other

    def correct(self, place: int, x: list[float], y: float) -> None:
        """Replace a row of the history, and fit the experts again. Past errors stay counted."""
        self.catch_up()
        self._refit(corrected(self.inputs, place, x, y), len(x), self.inputs.kinds)

    def catch_up(self) -> int:
        """Finish learning the latest row, measure the stream if that is due, and give the step."""
        if self._caught_up < 0:
            self.finish()
            if self.inputs.is_due():
                self._refit(self.inputs, self.inputs.n_features, self.inputs.kinds)
            self._caught_up = self.inputs.step
        return self._caught_up

    def answer(self, query: Query) -> Prediction:
        """Ask the experts, and combine their opinions."""
        opinions = [expert.predict(query) for expert in self.experts]
        return Prediction(query, self.combiner.predict(query, opinions))

    def predict(self, x: list[float], ahead: float, weight: float | None = None) -> Prediction:
        """For a row that lies `ahead` rows on, unless it tells the time. See `Inputs.ask`."""
        step, inputs = self.catch_up(), self.inputs
        asked = step, x, inputs.timeline.offset_of(x), ahead, weight or inputs.units["weight"]
        if self._latest[0] != asked:
            self._latest = asked, self.answer(inputs.ask(x, ahead, weight))
        return self._latest[1]

    def take(self, x: list[float], y: float, weight: float, given: Ticket | None = None) -> None:
        """Start to learn a row. Without the ticket that was `given` for it, it is predicted now."""
        if given:
            self.catch_up()
            query, now = self.answer(self.inputs.ask(x, 1.0, weight, given.as_of))
        else:
            query, given = query, now = self.predict(x, 1.0, weight)
        outcome = self.combiner.judge(query, now, given, y)
        self._caught_up = -1
        self._lesson = _Lesson(query, outcome, given, now.opinions[SHARE].tolist())

    def finish(self) -> None:
        """Have every part learn the row that was taken."""
        if self._lesson:
            query, outcome, given, shares = self._lesson
            for expert, share in zip(self.experts, shares, strict=True):
                expert.learn(query, outcome, share)
            self.combiner.learn(query, given, outcome.target)
            self.inputs.learn(query, outcome)
            self._lesson = None
