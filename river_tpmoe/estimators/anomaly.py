"""Anomaly scores: the tail probability of a point, or an alarm for each incident."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from river import base

from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.distribution.bounds import cdf_span
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.estimators.wrapper import RegressorWrapper, placing_options
from river_tpmoe.incidents.monitor import PREFIX, Monitor
from river_tpmoe.inputs.features import read_target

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
    """A monitor, a row's target and prediction, and what the monitor makes of them."""

    before: Monitor
    row: tuple[float, float]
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

        With "incident", a score of 0.5 or more is an alarm. There is one for each spike unlike
        earlier ones, level shift, change of spread, missing season or stuck sensor. The score is 0
        for the first 100 rows, and while an incident lasts.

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
        core = core_of(self._model)
        monitor, row = self._current_monitor(), (target, core.mean_of(core.answer(x)))
        step = self._latest
        if step is None or step.before is not monitor or step.row != row:
            step = self._latest = _Step(monitor, row, *monitor.step(*row))
        return step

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
        own = self._current_monitor().to_arrays() if self.kind == "incident" else {}
        return Snapshot({**values, "kind": self.kind}, {**arrays, **own})

    def _restore(self, snapshot: Snapshot) -> None:
        values, arrays = snapshot
        of_model = {name: array for name, array in arrays.items() if not name.startswith(PREFIX)}
        self.kind = _checked_kind(values["kind"])
        super()._restore(Snapshot(values, of_model))
        self._monitor = Monitor.from_arrays(arrays) if self.kind == "incident" else Monitor()
        self._pending = self._latest = None


def _checked_kind(kind: str) -> str:
    if not isinstance(kind, str) or kind not in ("point", "incident"):
        raise ValueError(f"kind must be 'point' or 'incident', got {kind!r:.60}")
    return kind
