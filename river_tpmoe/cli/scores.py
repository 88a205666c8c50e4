"""Running scores of one-step predictions, beside those of repeating the last value."""

from __future__ import annotations

import collections
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from river_tpmoe import StudentTMixture


class Prediction(NamedTuple):
    dist: StudentTMixture
    mean: float
    lower: float
    upper: float

    @classmethod
    def of(cls, dist: StudentTMixture) -> Prediction:
        interval = dist.interval(0.95)
        return cls(dist, dist.mean, interval.lower, interval.upper)


class Scores:
    """A row is scored if there is a last value to compare with: all but a stream's first."""

    def __init__(self, last_value: float | None = None) -> None:
        self.last_value = last_value
        self.count = 0
        self._sums: dict[str, float] = collections.defaultdict(float)

    def update(self, y: float, prediction: Prediction) -> None:
        last, self.last_value = self.last_value, y
        if last is None:
            return
        error, change = y - prediction.mean, y - last
        terms = {
            "mse": error * error,
            "mae": abs(error),
            "log_score": prediction.dist.logpdf(y),
            "crps": prediction.dist.crps(y),
            "coverage": float(prediction.lower <= y <= prediction.upper),
            "last_mse": change * change,
            "last_mae": abs(change),
        }
        self.count += 1
        for name, term in terms.items():
            self._sums[name] += term

    def mean(self, name: str) -> float:
        return self._sums[name] / self.count

    def table(self) -> str:
        def figure(name: str) -> str:
            return f"{self.mean(name):.6g}"

        rows = [
            ("", "TP-MOE", "last value"),
            ("MSE", figure("mse"), figure("last_mse")),
            ("MAE", figure("mae"), figure("last_mae")),
            ("CRPS", figure("crps"), ""),
            ("log score", figure("log_score"), ""),
            ("95% coverage", f"{self.mean('coverage'):.1%}", ""),
        ]
        return "\n".join(f"{name:<12}{ours:>14}{last:>14}".rstrip() for name, ours, last in rows)
