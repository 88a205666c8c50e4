"""Anomaly scores from the predictive distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from river import base

from river_tpmoe.checkpoint.migrations import Snapshot
from river_tpmoe.features import read_target
from river_tpmoe.incidents.watch import Watch
from river_tpmoe.regressor import TPMoERegressor
from river_tpmoe.wrapper import RegressorWrapper

if TYPE_CHECKING:
    from river_tpmoe.distribution import StudentTMixture

__all__ = ["TPMoEAnomalyDetector", "tail_score"]


def tail_score(dist: StudentTMixture, y: float) -> float:
    """The level of the narrowest central interval that holds `y`: 0 at the median, up to 1."""
    at_most = dist.cdf(y)
    below = at_most - dist(y) if y in (dist.bounds or ()) else at_most  # a bound has probability
    return max(0.0, 2.0 * below - 1.0, 1.0 - 2.0 * at_most)


class TPMoEAnomalyDetector(RegressorWrapper, base.SupervisedAnomalyDetector):
    """Scores a target by how far out in the predictive distribution it lies.

    The score is one less the two-sided tail probability. On ordinary points it is about uniform,
    so a threshold of 0.99 flags about 1% of them. It is safe to learn every point: an outlier is
    set aside, and a lasting shift is flagged and then followed.

    Parameters
    ----------
    regressor
        The model to score with. The default is `TPMoERegressor(seed=seed)`.
    seed
        Seeds the default regressor.
    kind
        "point", or "incident", for which a score of 0.5 or more is an alarm.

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

    """

    def __init__(
        self,
        *,
        regressor: TPMoERegressor | None = None,
        seed: int | None = None,
        kind: Literal["point", "incident"] = "point",
    ) -> None:
        super().__init__(regressor=regressor, seed=seed)
        self.kind = _checked_kind(kind)
        self._watch = Watch()

    def learn_one(self, x: Mapping[Any, Any] | None, y: Any) -> None:
        """Learn one observation; `x` may be None for a plain series."""
        self._model.learn_one({} if x is None else x, y)
        if self.kind == "incident":
            _, self._watch = self._watch.after(read_target(y))

    def score_one(self, x: Mapping[Any, Any] | None, y: Any) -> float:
        """Return a score from 0 to 1. Score before learning."""
        target = read_target(y)
        dist = self._model.predict_dist_one({} if x is None else x)
        return tail_score(dist, target) if self.kind == "point" else self._watch.after(target)[0]

    def _snapshot(self) -> Snapshot:
        values, arrays = super()._snapshot()
        own = self._watch.to_arrays() if self.kind == "incident" else {}
        return Snapshot({**values, "kind": self.kind}, {**arrays, **own})

    def _restore(self, snapshot: Snapshot) -> None:
        values, arrays = snapshot
        of_model = {name: array for name, array in arrays.items() if not name.startswith("watch.")}
        super()._restore(Snapshot(values, of_model))
        self.kind = _checked_kind(values.get("kind", "point"))  # version 1 has no other
        self._watch = Watch.from_arrays(arrays) if self.kind == "incident" else Watch()


def _checked_kind(kind: str) -> str:
    if not isinstance(kind, str) or kind not in ("point", "incident"):
        raise ValueError(f"kind must be 'point' or 'incident', got {kind!r:.60}")
    return kind
