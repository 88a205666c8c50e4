"""One model as a run uses it: a regressor and, for alarms, the detector around it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import river_tpmoe

DEFAULT_SEED = 0
DEFAULT_LEVEL = 0.95
_DELAYED_ROWS = 256  # after which a feature has no effect left
_ALARM = 0.5  # the incident score from which to tell someone


class Result(NamedTuple):
    """A prediction and, if the row has a target, how it fared."""

    mean: float
    lower: float
    upper: float
    has_unit: bool  # if not, the interval is a guess
    crps: float = math.nan
    log_score: float = math.nan
    anomaly_score: float | None = None
    alarm: bool = False


class Asked(NamedTuple):
    """A series' rows that have had no target since the last one that had.

    Each lies a step further ahead than the one before, and its features may have a delayed effect.
    """

    n_rows: int = 0
    latest: tuple[Mapping[str, Any], ...] = ()

    def then(self, xs: Sequence[Mapping[str, Any]]) -> Asked:
        """These rows, followed by others."""
        return Asked(self.n_rows + len(xs), (*self.latest, *xs)[-_DELAYED_ROWS:])


def regressor_in(estimator: Any) -> Any | None:
    """Return the regressor of an estimator that a run can go on with, or else None."""
    if isinstance(estimator, river_tpmoe.TPMoERegressor):
        return estimator
    return estimator.regressor if getattr(estimator, "kind", None) == "incident" else None


class Predictor:
    """A detector that it is given goes on learning, even in a run that reports no `alarms`."""

    def __init__(self, estimator: Any, level: float = DEFAULT_LEVEL, alarms: bool = False) -> None:
        self.regressor: Any = regressor_in(estimator)
        if alarms and estimator is self.regressor:
            estimator = river_tpmoe.TPMoEAnomalyDetector(regressor=estimator, kind="incident")
        self.estimator = estimator
        self.has_changed = False
        self._level = level
        self._alarms = alarms

    def _result(self, dist: Any) -> Result:
        from river_tpmoe.estimators.layout import has_unit

        interval = dist.interval(self._level)
        return Result(dist.mean, interval.lower, interval.upper, has_unit(self.regressor))

    def forecast(self, xs: Sequence[Mapping[str, Any]], asked: Asked) -> list[Result]:
        """Predict rows that have no target, and that follow those `asked` before."""
        from river_tpmoe.estimators.regressor import core_of

        core = core_of(self.regressor)
        steps = core.steps([*asked.latest, *xs], asked.n_rows - len(asked.latest) + 1)
        return list(map(self._result, core.forecast_dist(steps, len(asked.latest))))

    def predict(self, x: Mapping[str, Any], y: float) -> Result:
        """Predict from `x` alone, and then judge that by `y`. Nothing is learnt."""
        dist = self.regressor.predict_dist_one(x)
        result = self._result(dist)
        if self._alarms:
            from river_tpmoe.estimators.anomaly import tail_score

            alarm = bool(self.estimator.score_one(x, y) >= _ALARM)
            result = result._replace(anomaly_score=tail_score(dist, y), alarm=alarm)
        return result._replace(crps=dist.crps(y), log_score=dist.logpdf(y))

    def learn(self, x: Mapping[str, Any], y: float) -> None:
        self.estimator.learn_one(x, y)
        self.has_changed = True
