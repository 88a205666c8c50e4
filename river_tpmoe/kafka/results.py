"""The result for one message: an observation, a request, or a request's target."""

from __future__ import annotations

import json
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe import distribution
from river_tpmoe.checkpoint import plain
from river_tpmoe.estimators.regressor import core_of
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.panel.predictor import Entry, Features, Predictor, Result, read_levels

MAX_HORIZON = 1000  # a result then stays far under a broker's default limit of 1 MB


class Served(NamedTuple):
    """A request, and the prediction that it was given."""

    x: Features
    result: Result
    dist: distribution.StudentTMixture
    ticket: bytes  # what the model needs to learn from that prediction's error

    def to_bytes(self) -> bytes:
        """A line of JSON, the distribution's components, and the ticket."""
        x, result, dist, ticket = self
        table = np.array([dist.weights, dist.locs, dist.scales, dist.dofs], "<f8")
        said = [result.mean, result.intervals, result.has_unit, result.is_warm]
        head = json.dumps([plain.encode(x), *said, dist.bounds, table.size])
        return b"".join((head.encode(), b"\n", table.tobytes(), ticket))

    @classmethod
    def from_bytes(cls, data: bytes) -> Served:
        head, _, rest = data.partition(b"\n")
        x, mean, intervals, has_unit, is_warm, bounds, size = json.loads(head)
        table = np.frombuffer(rest, "<f8", size).reshape(4, -1)
        dist = distribution.StudentTMixture(*table, bounds=bounds)
        result = Result(mean, intervals, has_unit, is_warm=is_warm)
        return cls(plain.decode(x), result, dist, rest[table.nbytes :])


class Results:
    """The arguments say what a result holds, as those of `predict_and_learn` do."""

    def __init__(self, level: float, alarms: bool, horizon: int) -> None:
        self._predictor = Predictor(read_levels([level]), bool(alarms))
        self.level, self._horizon = level, horizon
        if not isinstance(horizon, numbers.Integral) or not 0 <= horizon <= MAX_HORIZON:
            raise ValueError(
                f"horizon must be a whole number from 0 to {MAX_HORIZON}, got {horizon!r}"
            )

    def serve(self, entry: Entry, x: Features) -> Served:
        """Predict a row whose target is to come. The model is left as it was."""
        dist, core = entry.regressor.predict_dist_one(x), core_of(entry.regressor)
        return Served(x, self._predictor.result(core, dist), dist, core.hand_over_ticket())

    def learn(self, entry: Entry, x: Features, y: float, served: Served | None) -> Result:
        """Judge the prediction that was `served`, or else one made now, and learn the row."""
        if served is None:
            result = self._predictor.predict(entry, x, y)
        else:
            core_of(entry.regressor).take_back_ticket(x, served.ticket)
            result = self._predictor.judged(entry, x, y, served.result, served.dist)
        entry.learn(x, y)
        return result

    def fields(
        self, entry: Entry, x: Features, y: float | None, result: Result, meter: Meter
    ) -> dict[str, Any]:
        fields = _fields(result)
        if y is not None and result.anomaly_score is not None:
            fields["anomaly_score"] = _finite(result.anomaly_score) if result.is_warm else None
            if self._predictor.alarms:
                fields["alarm"] = result.alarm
            if result.alarm and result.incident:
                fields |= {"reason": result.incident.reason, "expected": _finite(result.expected)}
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
