"""Anomaly scores from the predictive distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from river import base

from river_tpmoe.features import read_target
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

    def learn_one(self, x: Mapping[Any, Any] | None, y: Any) -> None:
        """Learn one observation; `x` may be None for a plain series."""
        self._model.learn_one({} if x is None else x, y)

    def score_one(self, x: Mapping[Any, Any] | None, y: Any) -> float:
        """Return a score from 0, for the predictive median, to 1. Score before learning."""
        target = read_target(y)
        return tail_score(self._model.predict_dist_one({} if x is None else x), target)
