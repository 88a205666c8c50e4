"""What a regressor's history says of its series: its times, steady features and naive forecast."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.experts.naive import last_season
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.query import Step
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import clock_of


class Remembered(NamedTuple):
    """The latest rows, in the order of arrival."""

    times: Floats  # numbers, or seconds since 1970 in UTC
    offsets: Floats  # of their zone from UTC
    targets: Floats
    is_complete: bool  # whether no row has been forgotten


def remembered(regressor: TPMoERegressor, time: Hashable) -> Remembered:
    """The rows that the model still has, with their values of the feature `time`."""
    model, columns = core_of(regressor).learnt
    model.catch_up()
    inputs, column = model.inputs, columns.get(time)
    rows = inputs.rows[inputs.data.status[0]["consecutive"] :]
    if column is None:
        return Remembered(np.zeros(0), np.zeros(0), np.zeros(0), True)
    is_clock = clock_of(inputs.timing) == (column, 0, 0)
    times = rows[:, at.FIRST_FEATURE + column]
    times = np.where(np.isnan(times) & is_clock, rows[:, at.TIME], times)
    known = ~np.isnan(times)
    rest = rows[known][:, [at.OFFSET, at.TARGET]].T
    return Remembered(times[known], rest[0], rest[1], known.sum() == model.step)


def with_steady_features(regressor: TPMoERegressor, steps: Sequence[Step]) -> list[Step]:
    """Fill in each missing feature that has had one value in all the rows remembered."""
    inputs = core_of(regressor).learnt.model.inputs
    whole = inputs.rows[~np.isnan(inputs.rows[:, at.RARITY])]
    features = at.raw_features(whole, inputs.kinds.categories)
    is_steady = (features == features[-1]).all(axis=0)
    is_steady[list(inputs.kinds.dates)] = False
    steady = {d: float(features[-1, d]) for d in np.flatnonzero(is_steady).tolist()}
    return [
        step._replace(x=[steady.get(d, v) if v != v else v for d, v in enumerate(step.x)])
        for step in steps
    ]


def naive_forecast(regressor: TPMoERegressor, xs: Sequence[Mapping[Any, Any]]) -> list[float]:
    """The latest target at each row's phase of the shortest season, or else the last target."""
    core = core_of(regressor)
    model = core.learnt.model
    model.catch_up()
    ticks, targets = model.inputs.rows[:, [at.TICK, at.TARGET]].T
    period, found = model.inputs.timing["periods"][0], np.full(len(xs), np.nan)
    if period:
        asked = np.array([model.inputs.ask(x, float(k)).row[at.TICK] for x, k in core.steps(xs)])
        found = last_season(ticks, targets, np.full(len(xs), len(ticks) - 1), asked, period)
    return np.where(np.isnan(found), targets[-1], found).tolist()
