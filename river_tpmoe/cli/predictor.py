"""One model as a run uses it: a regressor and, for alarms, the detector around it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import river_tpmoe

DEFAULT_SEED = 0
DEFAULT_LEVEL = 0.95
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

    def predict(self, x: Mapping[str, Any], y: float | None, ahead: int = 1) -> Result:
        """Predict from `x` alone, and then judge that by `y`. Nothing is learnt."""
        from river_tpmoe.estimators import layout, regressor

        if ahead == 1:
            dist = self.regressor.predict_dist_one(x)
        else:
            dist = regressor.core_of(self.regressor).predict_dist(x, ahead)
        interval = dist.interval(self._level)
        result = Result(dist.mean, interval.lower, interval.upper, layout.has_unit(self.regressor))
        if y is None:
            return result
        if self._alarms:
            from river_tpmoe.estimators.anomaly import tail_score

            alarm = bool(self.estimator.score_one(x, y) >= _ALARM)
            result = result._replace(anomaly_score=tail_score(dist, y), alarm=alarm)
        return result._replace(crps=dist.crps(y), log_score=dist.logpdf(y))

    def learn(self, x: Mapping[str, Any], y: float) -> None:
        self.estimator.learn_one(x, y)
        self.has_changed = True
