"""The result for one message."""

from __future__ import annotations

import math
import numbers
from typing import Any

from river_tpmoe.kafka.messages import Rejected
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.panel.predictor import Entry, Predictor, Result, read_levels

MAX_HORIZON = 1000  # a result then stays far under a broker's default limit of 1 MB


class Results:
    """The arguments say what a result holds, as those of `predict_and_learn` do."""

    def __init__(self, level: float, alarms: bool, horizon: int) -> None:
        self._predictor = Predictor(read_levels([level]), bool(alarms))
        self.level, self._horizon = level, horizon
        if not isinstance(horizon, numbers.Integral) or not 0 <= horizon <= MAX_HORIZON:
            raise ValueError(
                f"horizon must be a whole number from 0 to {MAX_HORIZON}, got {horizon!r}"
            )

    def predict_and_learn(
        self, entry: Entry, x: dict[str, Any], y: float | None, meter: Meter
    ) -> dict[str, Any]:
        """A message without a target is predicted as its key's next one."""
        try:
            result = self._predictor.predict(entry, x, y)
            if y is not None:
                entry.learn(x, y)
        except (ValueError, TypeError, OverflowError) as error:  # the model is as it was
            raise Rejected(str(error)) from error
        fields = _fields(result)
        if y is not None and result.anomaly_score is not None:
            fields["anomaly_score"] = _finite(result.anomaly_score)
            if self._predictor.alarms:
                fields["alarm"] = result.alarm
            meter.score(y - float(result.mean), result.lower <= y <= result.upper, result.alarm)
        if self._horizon:
            ahead = self._predictor.forecast_series(entry, x, int(self._horizon))
            fields["forecast"] = list(map(_fields, ahead))
        return fields


def _fields(result: Result) -> dict[str, Any]:
    return {
        "prediction": _finite(result.mean),
        "lower": _finite(result.lower),
        "upper": _finite(result.upper),
    }


def _finite(number: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(number) if math.isfinite(number) else None
