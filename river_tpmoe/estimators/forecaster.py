"""Forecasts several steps ahead."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from river.time_series.base import Forecaster

from river_tpmoe.distribution import StudentTMixture
from river_tpmoe.estimators.regressor import core_of
from river_tpmoe.estimators.wrapper import RegressorWrapper

Features = Mapping[Any, Any] | None


class TPMoEForecaster(RegressorWrapper, Forecaster):
    """Forecasts a series with a mixture of Student-t processes.

    Every step of the horizon is predicted directly, at the cost of one prediction, and no forecast
    is fed back as data. Without `xs` the steps follow the last target learnt. If the features tell
    the time (a counter or a date), the times in `xs` are the ones forecast.

    Parameters
    ----------
    regressor
        The model to forecast with, such as `TPMoERegressor(period=24)`. The default is
        `TPMoERegressor(seed=seed)`.
    seed
        Seeds the default regressor.

    Examples
    --------
    >>> from river import datasets
    >>> from river_tpmoe import TPMoEForecaster

    >>> model = TPMoEForecaster(seed=1)
    >>> for _, y in datasets.AirlinePassengers():
    ...     model.learn_one(y)
    >>> year = model.forecast(horizon=12)
    >>> year.index(max(year)) + 1 in (7, 8)  # the summer peak
    True
    >>> first, *_, last = model.forecast_dist(horizon=12)
    >>> first.interval(0.9).width < last.interval(0.9).width
    True

    """

    def learn_one(self, y: float, x: Features = None) -> None:
        """Learn the next value of the series, with any features that go with it."""
        self._model.learn_one({} if x is None else x, y)

    def forecast(self, horizon: int, xs: Iterable[Features] | None = None) -> list[float]:
        """Return the predictive mean of each of the next `horizon` steps."""
        return [core_of(self._model).predict(x, ahead) for ahead, x in _steps(horizon, xs)]

    def forecast_dist(
        self, horizon: int, xs: Iterable[Features] | None = None
    ) -> list[StudentTMixture]:
        """Return the predictive distribution of each of the next `horizon` steps."""
        return [core_of(self._model).predict_dist(x, ahead) for ahead, x in _steps(horizon, xs)]


def _steps(horizon: int, xs: Iterable[Features] | None) -> list[tuple[int, Mapping[Any, Any]]]:
    if isinstance(horizon, bool) or not isinstance(horizon, numbers.Integral) or horizon < 0:
        raise ValueError(f"horizon must be a whole number, 0 or more, got {horizon!r}")
    rows = [None] * horizon if xs is None else list(xs)
    if len(rows) != horizon:
        raise ValueError(f"xs must have one entry for each of {horizon} steps, got {len(rows)}")
    return [(ahead, {} if x is None else x) for ahead, x in enumerate(rows, start=1)]
