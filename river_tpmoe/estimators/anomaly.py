"""Anomaly scores: the tail probability of a point, or an alarm for each incident."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from river import base

from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.distribution.bounds import cdf_span
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.estimators.wrapper import RegressorWrapper, placing_options
from river_tpmoe.incidents import record, storage
from river_tpmoe.incidents.clock import Clock, Form
from river_tpmoe.incidents.history import Reading
from river_tpmoe.incidents.monitor import Monitor
from river_tpmoe.incidents.record import Incident
from river_tpmoe.inputs.features import read_target
from river_tpmoe.inputs.history import OFFSET, TIME, first_consecutive
from river_tpmoe.inputs.stream import Inputs

if TYPE_CHECKING:
    from river_tpmoe.distribution import StudentTMixture

__all__ = ["TPMoEAnomalyDetector", "tail_score"]

# Rows. Before that the regressor has no scale, and a filter would withhold the rows that give one.
POINT_WARM_UP = 20


def tail_score(dist: StudentTMixture, y: float) -> float:
    """The level of the narrowest central interval that holds `y`: 0 at the median, up to 1."""
    below, at_most = cdf_span(dist, y)
    return max(0.0, 2.0 * below - 1.0, 1.0 - 2.0 * at_most)


class _Step(NamedTuple):
    """A monitor, a row, and what the monitor makes of that."""

    before: Monitor
    reading: Reading
    score: float
    after: Monitor


class TPMoEAnomalyDetector(RegressorWrapper, base.SupervisedAnomalyDetector):
    """Scores how odd a target is, or whether it starts an incident.

    It is safe to learn every row, and best: an outlier is set aside, and a lasting shift is
    flagged and then followed. River's filters withhold flagged rows; see docs/alarms.md.

    Parameters
    ----------
    regressor
        The model to score with. The default is `TPMoERegressor(seed=seed)`.
    seed
        Seeds the default regressor.
    kind
        With "point", the score is one less the two-sided tail probability. On ordinary points it
        is about uniform, so a threshold of 0.99 flags about 1% of them. It is 0 until the
        regressor has learnt 20 rows.

        With "incident", a score of 0.5 or more is an alarm. There is one when the target is far
        from what is usual at that time, stuck or erratic, and another if that gets much worse.
        The score is 0 for the first 100 rows, and for the rest of an incident.

    Examples
    --------
    >>> from river_tpmoe import TPMoEAnomalyDetector, datasets

    >>> detector = TPMoEAnomalyDetector(seed=1)
    >>> for x, y in datasets.Nile():
    ...     detector.learn_one(x, y)
    >>> detector.score_one({"t": 100}, 850) < 0.5
    True
    >>> detector.score_one({"t": 100}, 2000) > 0.99
    True

    A level that shifts for good is one incident.

    >>> import random

    >>> detector, rng = TPMoEAnomalyDetector(kind="incident", seed=1), random.Random(1)
    >>> for t in range(400):
    ...     y = rng.gauss(50 if t < 300 else 65, 1)
    ...     if detector.score_one({"t": t}, y) >= 0.5:
    ...         print("alarm at", t)
    ...     detector.learn_one({"t": t}, y)
    alarm at 300
    >>> detector.incident.reason, round(detector.incident.expected)
    ('high', 50)

    """

    _options = (*RegressorWrapper._options, "kind")

    @placing_options
    def __init__(
        self,
        *,
        regressor: TPMoERegressor | None = None,
        seed: int | None = None,
        kind: Literal["point", "incident"] = "point",
    ) -> None:
        self.kind = _checked_kind(kind)
        super().__init__(regressor=regressor, seed=seed)
        self._monitor = Monitor()
        # While a row is being learnt: the regressor's count before it, and the monitor after it.
        self._pending: tuple[int, Monitor] | None = None
        self._latest: _Step | None = None

    def _set_option(self, name: str, value: Any) -> None:
        super()._set_option(name, _checked_kind(value) if name == "kind" else value)

    def _current_monitor(self) -> Monitor:
        """The monitor that has seen just the rows that the regressor took, even after Ctrl-C."""
        if self._pending is not None:
            n_samples, monitor = self._pending
            if self._model.n_samples > n_samples:
                self._monitor = monitor
            self._pending = None
        return self._monitor

    def _step(self, x: Mapping[Any, Any], target: float) -> _Step:
        """A row is usually scored and then learnt, which take the same work: it is done once."""
        core, before = core_of(self._model), self._current_monitor()
        answer, (model, columns) = core.answer(x), core.learnt
        inputs = model.inputs
        time, offset, _ = inputs.timeline.stamp(inputs.rows, len(inputs.rows), answer.step.x, 1.0)
        mean = core.mean_of(answer) if (given := core.given_mean()) is None else given
        reading = Reading(time, offset, target, mean, _has_features(inputs))
        step = self._latest
        if step is None or step.before is not before or step.reading != reading:
            clock = Clock.of(inputs.timing)
            score, after = _on_clock(before, clock, inputs).step(reading, clock)
            column = clock.source[0]
            if column >= 0 and not math.isnan(answer.step.x[column]):
                after = after._replace(form=Form.of(x[list(columns)[column]]))
            step = self._latest = _Step(before, reading, score, after)
        return step

    @property
    def incident(self) -> Incident | None:
        """The latest incident among the rows learnt, or None.

        It has a `start`, an `end` that is None while it lasts, a `reason`, and the `observed` and
        `expected` values of its latest row. Without a clock, times count the rows from 0.
        """
        with self._lock:
            return record.latest(self._current_monitor())

    def check(self, now: Any) -> Incident | None:
        """Return an incident with the reason "silent" if rows are overdue at that time, else None.

        It changes nothing. Rows that have no time are never overdue.
        """
        if self.kind != "incident":
            raise ValueError("check needs a detector with kind='incident'")
        with self._lock:
            return record.silent(self._current_monitor(), now)

    def learn_one(self, x: Mapping[Any, Any] | None, y: Any) -> None:
        """Learn one observation; `x` may be None for a plain series. A bad row changes nothing."""
        x = {} if x is None else x
        with self._lock:
            if self.kind == "incident":
                monitor = self._step(x, read_target(y)).after
                self._pending = self._model.n_samples, monitor
            try:
                self._model.learn_one(x, y)
            finally:
                self._current_monitor()

    def score_one(self, x: Mapping[Any, Any] | None, y: Any, **unknown: Any) -> float:
        """Return a score from 0 to 1, and change nothing. Score a row before learning it.

        In a pipeline, call `score_one(x, y=y)`.
        """
        if unknown:  # River's pipeline passes `y` on only to a method that takes any keyword
            raise TypeError(f"score_one() got an unexpected keyword argument {min(unknown)!r}")
        x, target = {} if x is None else x, read_target(y)
        with self._lock:
            if self.kind == "incident":
                return self._step(x, target).score
            core = core_of(self._model)
            dist = core.dist_of(core.answer(x))
            return tail_score(dist, target) if self._model.n_samples >= POINT_WARM_UP else 0.0

    def _snapshot(self) -> Snapshot:
        values, arrays = super()._snapshot()
        own = storage.to_arrays(self._current_monitor()) if self.kind == "incident" else {}
        return Snapshot({**values, "kind": self.kind}, {**arrays, **own})

    def _restore(self, snapshot: Snapshot) -> None:
        values, arrays = snapshot
        of_model = {name: a for name, a in arrays.items() if not name.startswith(storage.PREFIX)}
        self.kind = _checked_kind(values["kind"])
        super()._restore(Snapshot(values, of_model))
        monitor = storage.from_arrays(arrays) if self.kind == "incident" else Monitor()
        if not monitor.clock.source:  # an earlier format did not keep the rows' times
            model = core_of(self._model).learnt.model
            model.catch_up()
            monitor = _on_clock(monitor, Clock.of(model.inputs.timing), model.inputs)
        self._monitor = monitor
        self._pending = self._latest = None


def foreseen(
    detector: TPMoEAnomalyDetector, x: Mapping[Any, Any], y: float
) -> tuple[bool, Incident | None, float]:
    """Whether a row is an alarm, any incident that is open or ends with it, and what was expected.

    The last is NaN unless the row is an unusual one of that incident. Nothing is learnt.
    """
    with detector._lock:
        before, _, score, after = detector._step(x, read_target(y))
    incident = record.latest(after) if after.pager.episode or before.pager.episode else None
    expected = incident.expected if incident and after.pager.is_unusual else math.nan
    return score >= 0.5, incident, expected


def _has_features(inputs: Inputs) -> bool:
    """Other than those that tell the time."""
    return bool(inputs.n_features > max(inputs.timing["clock"] >= 0, inputs.timing["parts"]))


def _on_clock(monitor: Monitor, clock: Clock, inputs: Inputs) -> Monitor:
    """A regressor finds its clock after a few rows, and may choose another later."""
    if clock.source == monitor.clock.source:
        return monitor
    times = inputs.rows[first_consecutive(inputs.rows) :, [TIME, OFFSET]]
    return monitor.on_clock(clock, times, _has_features(inputs))


def _checked_kind(kind: str) -> str:
    if not isinstance(kind, str) or kind not in ("point", "incident"):
        raise ValueError(f"kind must be 'point' or 'incident', got {kind!r:.60}")
    return kind
