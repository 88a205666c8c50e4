"""What a regressor's history says of its series: its times, steady features and naive forecast."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.inputs import history as at
from river_tpmoe.mixture.model import Step
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import clock_of

_SEASONS_SEARCHED = 4  # for a row at the same phase, which a gap may have taken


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
    period, found = model.inputs.timing["periods"][0], [float(targets[-1])] * len(xs)
    for i, step in enumerate(core.steps(xs) if period else ()):
        tick = model.inputs.ask(step.x, float(step.ahead)).row[at.TICK]
        first = max(np.ceil((tick - ticks[-1] - 0.5) / period), 1.0)
        for cycles in first + np.arange(_SEASONS_SEARCHED):
            if len(same := np.flatnonzero(np.abs(ticks - (tick - cycles * period)) <= 0.5)):
                found[i] = float(targets[same[-1]])
                break
    return found
