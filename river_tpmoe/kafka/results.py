"""What a key's model makes of one observation."""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Any

from river_tpmoe.distribution import StudentTMixture
from river_tpmoe.estimators.anomaly import TPMoEAnomalyDetector, tail_score
from river_tpmoe.estimators.forecaster import TPMoEForecaster
from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.estimators.regressor import TPMoERegressor
from river_tpmoe.kafka.cache import Entry
from river_tpmoe.kafka.messages import Rejected
from river_tpmoe.kafka.meter import Meter

MAX_HORIZON = 1000  # a result then stays far under a broker's default limit of 1 MB
_ALARM = 0.5  # the incident score from which to tell someone


@dataclasses.dataclass(frozen=True)
class Predictor:
    """Its fields say what a result holds, as the arguments of `predict_and_learn` do."""

    level: float
    alarms: bool
    horizon: int

    def __post_init__(self) -> None:
        if not isinstance(self.level, numbers.Real) or not 0 < float(self.level) < 1:
            raise ValueError(f"level must be above 0 and below 1, such as 0.8, got {self.level!r}")
        if not isinstance(self.horizon, numbers.Integral) or not 0 <= self.horizon <= MAX_HORIZON:
            raise ValueError(
                f"horizon must be a whole number from 0 to {MAX_HORIZON}, got {self.horizon!r}"
            )

    def predict_and_learn(
        self, entry: Entry, x: dict[str, Any], y: float | None, meter: Meter
    ) -> dict[str, Any]:
        """A stored detector goes on watching even without `alarms`, so that it has no gap."""
        if self.alarms and isinstance(entry.model, TPMoERegressor):
            entry.model = TPMoEAnomalyDetector(regressor=entry.model, kind="incident")
        model = entry.model
        regressor = model if isinstance(model, TPMoERegressor) else model.regressor
        try:
            dist = regressor.predict_dist_one(x)
            mean, interval = dist.mean, dist.interval(self.level)
            result = _fields(mean, interval)
            if y is not None:
                result["anomaly_score"] = _finite(tail_score(dist, y))
                if self.alarms:
                    result["alarm"] = bool(model.score_one(x, y) >= _ALARM)
                model.learn_one(x, y)
        except (ValueError, TypeError, OverflowError) as error:  # the model is as it was
            raise Rejected(str(error)) from error
        if y is not None:
            covered = bool(interval.lower <= y <= interval.upper)
            meter.score(y - float(mean), covered, result.get("alarm", False))
        if self.horizon:
            ahead = self._forecast(regressor, x)
            result["forecast"] = [_fields(each.mean, each.interval(self.level)) for each in ahead]
        return result

    def _forecast(self, regressor: TPMoERegressor, x: dict[str, Any]) -> list[StudentTMixture]:
        """Of the future's features, only those that name the message's series are known."""
        series = layout_of(regressor).series if regressor.n_samples else ()
        xs = [{name: x.get(name) for name in series}] * self.horizon
        return TPMoEForecaster(regressor=regressor).forecast_dist(int(self.horizon), xs)


def _fields(mean: float, interval: Any) -> dict[str, Any]:
    return {
        "prediction": _finite(mean),
        "lower": _finite(interval.lower),
        "upper": _finite(interval.upper),
    }


def _finite(number: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(number) if math.isfinite(number) else None
