"""What a key's model makes of a row: a prediction, its scores and an alarm, or a forecast."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from river_tpmoe.distribution import StudentTMixture
from river_tpmoe.estimators import rows
from river_tpmoe.estimators.anomaly import POINT_WARM_UP, TPMoEAnomalyDetector, foreseen, tail_score
from river_tpmoe.estimators.core import Core
from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.incidents.record import Incident

Features = Mapping[Any, Any]

#: Up to this many, a model's rows take far less room than its checkpoint, and are quick to learn.
FEW_ROWS = 32
_DELAYED_ROWS = 256  # after which a feature has no effect left


class Result(NamedTuple):
    """A prediction and, if the row has a target, how it fared."""

    mean: float
    intervals: tuple[tuple[float, float], ...]  # one for each level
    has_unit: bool  # whether the target has varied; if not, the intervals are a guess
    median: float = math.nan
    crps: float = math.nan
    log_score: float = math.nan
    anomaly_score: float | None = None
    is_warm: bool = True  # whether enough has been learnt for that score to mean something
    alarm: bool = False
    incident: Incident | None = None  # on each row from an alarm to the one that closes it
    expected: float = math.nan  # on those of them that are unusual

    @property
    def lower(self) -> float:
        """That of the last level."""
        return self.intervals[-1][0]

    @property
    def upper(self) -> float:
        """That of the last level."""
        return self.intervals[-1][1]


class FutureRows(NamedTuple):
    """A series' rows that have had no target since the last one that had.

    Each lies a step further ahead than the one before, and its features may have a delayed effect.
    """

    n_rows: int = 0
    latest: tuple[Features, ...] = ()

    def then(self, xs: Sequence[Features]) -> FutureRows:
        """These rows, followed by others."""
        return FutureRows(self.n_rows + len(xs), (*self.latest, *xs)[-_DELAYED_ROWS:])


NO_FUTURE_ROWS = FutureRows()


@dataclasses.dataclass
class Entry:
    """A key's model: a regressor, or the incident detector around one."""

    model: Any
    has_changed: bool = False  # since it was stored
    #: If not None, all the x and y that the model has learnt. They are dropped after `FEW_ROWS`.
    rows: list[tuple[Features, float]] | None = None

    @property
    def regressor(self) -> TPMoERegressor:
        return self.model if isinstance(self.model, TPMoERegressor) else self.model.regressor

    def add_detector(self) -> None:
        """Put a detector around a regressor. It then goes on learning, with alarms or without."""
        if self.model is self.regressor:
            self.rows = None if self.rows else self.rows  # it has not seen them
            self.model = TPMoEAnomalyDetector(regressor=self.model, kind="incident")

    def learn(self, x: Features, y: float) -> None:
        self.model.learn_one(x, y)
        self.has_changed = True
        if self.rows is not None:
            self.rows = [*self.rows, (x, y)] if len(self.rows) < FEW_ROWS else None

    def correct(self, time: str, own: Features, x: Features, y: float) -> None:
        """See `rows.correct`."""
        rows.correct(core_of(self.regressor), time, own, x, y)
        self.has_changed, self.rows = True, None


def read_levels(levels: Iterable[float]) -> tuple[float, ...]:
    """Check the probabilities of some intervals, and drop repeats but for the last."""
    given = list(levels)
    for level in given:
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise ValueError(f"level must be above 0 and below 1, such as 0.8, got {level!r}")
    return tuple(dict.fromkeys(map(float, given[::-1])))[::-1]


def interval_columns(levels: Sequence[float]) -> list[str]:
    """The names of the intervals' ends.

    >>> interval_columns([0.8, 0.975])
    ['lower_80', 'upper_80', 'lower_97.5', 'upper_97.5']
    """
    return [f"{end}_{100 * level:.12g}" for level in levels for end in ("lower", "upper")]


@dataclasses.dataclass(frozen=True)
class Predictor:
    """Its fields say what a result holds. `scores` are the CRPS and the log score."""

    levels: tuple[float, ...]
    alarms: bool = False
    scores: bool = False
    medians: bool = False

    def result(self, core: Core, dist: StudentTMixture) -> Result:
        """Of a distribution that a model has just given."""
        intervals = tuple((ends.lower, ends.upper) for ends in map(dist.interval, self.levels))
        median = dist.quantile(0.5) if self.medians else math.nan
        is_warm = (has_unit := core.has_unit) or core.n_samples >= POINT_WARM_UP
        return Result(dist.mean, intervals, has_unit, median, is_warm=is_warm)

    def predict(self, entry: Entry, x: Features, y: float | None) -> Result:
        """Predict the next row from `x` alone, and judge that by any `y`. Nothing is learnt."""
        dist = entry.regressor.predict_dist_one(x)
        result = self.result(core_of(entry.regressor), dist)
        return result if y is None else self.judged(entry, x, y, result, dist)

    def judged(
        self, entry: Entry, x: Features, y: float, result: Result, dist: StudentTMixture
    ) -> Result:
        """The result of a prediction, with how it fared."""
        if self.alarms:
            entry.add_detector()
            alarm, incident, expected = foreseen(entry.model, x, y)
            result = result._replace(alarm=alarm, incident=incident, expected=expected)
        return result._replace(
            crps=dist.crps(y) if self.scores else math.nan,
            log_score=dist.logpdf(y) if self.scores else math.nan,
            anomaly_score=tail_score(dist, y),
        )

    def forecast(
        self, entry: Entry, xs: Sequence[Features], before: FutureRows = NO_FUTURE_ROWS
    ) -> list[Result]:
        """Predict rows that have no target, and that follow each other and those `before`."""
        core = core_of(entry.regressor)
        steps = core.steps([*before.latest, *xs], before.n_rows - len(before.latest) + 1)
        answers = core.forecast(steps, len(before.latest))
        return [self.result(core, core.dist_of(answer)) for answer in answers]

    def forecast_series(self, entry: Entry, x: Features, horizon: int) -> list[Result]:
        """Forecast the series that `x` belongs to. Only the features that name it are kept."""
        names = layout_of(entry.regressor).series if entry.regressor.n_samples else ()
        return self.forecast(entry, [{name: x.get(name) for name in names}] * horizon)

    def validate(
        self, entry: Entry, rows: Sequence[tuple[Features, float | None]], before: FutureRows
    ) -> list[Result]:
        """Predict and then learn each row of one series. Those without a target are forecast."""
        results: list[Result] = []
        future: list[Features] = []
        for x, y in rows:
            if y is None:
                future.append(x)
                continue
            results += self.forecast(entry, future, before) if future else []
            future, before = [], NO_FUTURE_ROWS
            results.append(self.predict(entry, x, y))
            entry.learn(x, y)
        return results + (self.forecast(entry, future, before) if future else [])
