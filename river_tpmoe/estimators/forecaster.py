"""Forecasts several steps ahead."""

from __future__ import annotations

import collections
import numbers
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from river.time_series.base import Forecaster

from river_tpmoe.distribution import StudentTMixture
from river_tpmoe.estimators.core import Answer, Core
from river_tpmoe.estimators.explanation import explain
from river_tpmoe.estimators.regressor import core_of, rows_of
from river_tpmoe.estimators.wrapper import RegressorWrapper

Features = Mapping[Any, Any] | None

LONGEST_HORIZON = 1_000_000


class TPMoEForecaster(RegressorWrapper, Forecaster):
    """Forecasts a series with a mixture of Student-t processes.

    Every step of the horizon is predicted directly, and no forecast is fed back as data. Forecasts
    use the seasons, the calendar and any features that `xs` gives, which is a list of dicts or a
    data frame. Without `xs` the steps follow the last target learnt. If the features tell the time
    (a counter or a date), the times in `xs` are the ones forecast. A horizon has at most 1,000,000
    steps.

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

    def _answers(
        self, horizon: int, xs: Iterable[Features] | None
    ) -> tuple[Core, Iterable[Answer]]:
        core = core_of(self._model)
        return core, core.forecast(core.steps(read_future(horizon, xs, core.learnt.columns)))

    def forecast(self, horizon: int, xs: Iterable[Features] | None = None) -> list[float]:
        """Return the predictive mean of each of the next `horizon` steps."""
        with self._lock:
            core, answers = self._answers(horizon, xs)
            return list(map(core.mean_of, answers))

    def forecast_dist(
        self, horizon: int, xs: Iterable[Features] | None = None
    ) -> list[StudentTMixture]:
        """Return the predictive distribution of each of the next `horizon` steps."""
        with self._lock:
            core, answers = self._answers(horizon, xs)
            return list(map(core.dist_of, answers))

    def debug_one(
        self, horizon: int = 2, xs: Iterable[Features] | None = None, digits: int = 5
    ) -> str:
        """Explain the last step of a forecast: the experts' shares, and the seasons in use."""
        with self._lock:
            core, answers = self._answers(horizon, xs)
            if not (last := collections.deque(answers, maxlen=1)):
                raise ValueError(
                    "horizon must be 1 or more, since its last step is the one explained"
                )
            return explain(core, last[0], digits)


def check_horizon(horizon: int) -> None:
    """Raise unless this many steps can be forecast."""
    if isinstance(horizon, bool) or not isinstance(horizon, numbers.Integral) or horizon < 0:
        raise ValueError(f"horizon must be a whole number, 0 or more, got {horizon!r}")
    if horizon > LONGEST_HORIZON:
        raise ValueError(f"horizon must be at most {LONGEST_HORIZON:,} steps, got {horizon:,}")


def _with_index(frame: Any, learnt: Collection[Hashable]) -> Any:
    """A pandas index that is named like a feature, such as the date, counts as a column."""
    names = getattr(getattr(frame, "index", None), "names", ())
    levels = [name for name in names if name in learnt and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def read_future(
    horizon: int, xs: Iterable[Features] | None, learnt: Collection[Hashable]
) -> list[Mapping[Any, Any]]:
    """The features of each step."""
    check_horizon(horizon)
    if isinstance(xs, Mapping) and len(xs) != horizon:
        raise ValueError(
            f"xs must have one entry for each of {horizon} steps, got a dict of {len(xs)} keys: "
            "pass a list of dicts, or a data frame"
        )
    if hasattr(xs, "columns"):
        xs = rows_of(_with_index(xs, learnt))
    given = [None] * horizon if xs is None else list(xs)
    if len(given) != horizon:
        raise ValueError(f"xs must have one entry for each of {horizon} steps, got {len(given)}")
    rows = [{} if x is None else x for x in given]
    if wrong := [type(x).__name__ for x in rows if not hasattr(x, "items")]:
        raise TypeError(f"x must be a dict of features, got a {wrong[0]}")
    for key, meant in misspellings(rows, learnt):
        message = f"xs has {key!r}, which was never learnt and is ignored. Did you mean {meant!r}?"
        warnings.warn(message, stacklevel=4)
    return rows


def misspellings(
    xs: Iterable[Iterable[Hashable]], learnt: Collection[Hashable]
) -> Iterator[tuple[Hashable, Hashable]]:
    """Pair each key that was never learnt with a near one that was, and that `xs` lacks."""
    given = dict.fromkeys(key for x in xs for key in x)
    absent = {str(key).casefold(): key for key in learnt if key not in given}
    for key in given:
        if key not in learnt and (near := get_close_matches(str(key).casefold(), absent, 1)):
            yield key, absent[near[0]]
