"""From a series' rows to a regressor that has them, and back."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from river_tpmoe.ensemble.model import Ensemble
from river_tpmoe.estimators.core import Core
from river_tpmoe.experts.naive import last_season
from river_tpmoe.experts.registry import FORECASTERS, experts_for
from river_tpmoe.inputs import history as at
from river_tpmoe.inputs import loading
from river_tpmoe.inputs.features import in_fixed_order
from river_tpmoe.inputs.query import Step
from river_tpmoe.inputs.series import Series
from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import Kinds, clock_of


def _table(series: Series, time: Hashable, names: Sequence[Hashable]) -> Floats:
    columns = [series.times if name == time else series.column(name) for name in names]
    return np.array(columns).reshape(len(names), series.size).T


def load(core: Core, series: Series, time: Hashable, n_streamed: int) -> None:
    """Give an untrained model some rows, whose time becomes the feature `time`, unless it is None.

    Only the last `n_streamed` are predicted and learnt. A forecast needs none of that, so with 0
    the model gets only the experts that forecast, and cannot predict a row.
    """
    present = {name: None for name, own in series.features.items() if not np.isnan(own).all()}
    names = in_fixed_order(present if time is None else {**present, time: None})
    columns = {name: column for column, name in enumerate(names)}
    kinds = Kinds(
        tuple(columns[name] for name in names if name in series.categories),
        tuple(columns[name] for name in names if name in series.dates),
    )
    kinds, x = core.with_names(kinds, columns), _table(series, time, names)
    if n := max(series.size - n_streamed, min(series.n_dropped, 1)):
        rows = loading.as_history(
            x[:n], series.offsets[:n], series.targets[:n], kinds, series.n_dropped
        )
        inputs = loading.measured(core.no_inputs(), rows, kinds)
        if n_streamed:
            model = Ensemble(experts_for(core.options), inputs)
        else:
            inputs.bank = inputs.no_bank()
            model = Ensemble(FORECASTERS, inputs, [kind(inputs) for kind in FORECASTERS])
        rows[:, at.TIME] = series.times[:n]
        model.days.add_earlier(rows, series.days)
    else:
        model = core.learnt.model
    model, later = model.with_features(len(names), kinds), series.targets[n:].tolist()
    for row, target in zip(
        at.as_they_came(x[n:], series.offsets[n:], kinds.dates), later, strict=True
    ):
        model.take(row, target, 1.0)
        model.finish()
    core.replace(model, columns)


def future_steps(core: Core, future: Series, time: Hashable) -> list[Step]:
    """The steps of rows that follow each other. A feature that has never changed is filled in."""
    model, columns = core.learnt
    inputs, x = model.inputs, _table(future, time, list(columns))
    whole = inputs.rows[~np.isnan(inputs.rows[:, at.RARITY])]
    past = at.raw_features(whole, inputs.kinds.categories)
    is_steady = (past == past[-1]).all(axis=0)
    is_steady[list(inputs.kinds.dates)] = False
    x = np.where(np.isnan(x) & is_steady, past[-1], x)
    rows = at.as_they_came(x, future.offsets, inputs.kinds.dates)
    return [Step(row, k) for k, row in enumerate(rows, 1)]


def _history(core: Core, time: Hashable, own: Mapping[Any, Any]) -> tuple[np.ndarray, Floats]:
    """The places of the latest rows that have a time and the features `own`, and all features."""
    model, columns = core.learnt
    model.catch_up()
    inputs, column = model.inputs, columns[time]
    x = at.raw_features(inputs.rows, inputs.kinds.categories)
    if clock_of(inputs.timing) == (column, 0, 0):  # old rows keep only this
        x[:, column] = np.where(
            np.isnan(inputs.rows[:, at.RARITY]), inputs.rows[:, at.TIME], x[:, column]
        )
    fits = ~np.isnan(x[:, column]) & (np.arange(len(x)) >= inputs.data.status[0]["consecutive"])
    for name, wanted in zip(columns, core.steps([own])[0].x, strict=True):
        if name in own:
            values = x[:, columns[name]]
            fits &= np.isnan(values) if math.isnan(wanted) else values == wanted
    return np.flatnonzero(fits), x


def remembered(core: Core, time: Hashable, own: Mapping[Any, Any]) -> Series:
    """The rows that a model still has, in the order of time. `own` names one of several series."""
    model, columns = core.learnt
    if time not in columns or not own.keys() <= columns.keys():
        return Series()
    (places, x), names = _history(core, time, own), list(columns)
    rows, kinds = model.inputs.rows[places], model.inputs.kinds
    series = Series(
        x[places, columns[time]],
        rows[:, at.OFFSET] * (columns[time] in kinds.dates),
        rows[:, at.TARGET],
        {name: x[places, d] for name, d in columns.items() if name != time},
        frozenset(names[d] for d in kinds.categories),
        frozenset(names[d] for d in kinds.dates),
        n_dropped=model.step - len(x) + int(model.inputs.data.status[0]["consecutive"]),
    )
    return (series if own else series._replace(days=model.days.means)).sorted()


def correct(
    core: Core, time: Hashable, own: Mapping[Any, Any], x: Mapping[Any, Any], y: float
) -> None:
    """Put a row in the place of the latest one of its series and time, if the model has that."""
    (model, columns), (places, past) = core.learnt, _history(core, time, own)
    row, column = core.steps([x])[0].x, columns[time]
    for place in places[past[places, column] == row[column]][-1:].tolist():
        model.correct(place, row, core.read_target(y))


def naive_forecast(core: Core, steps: Sequence[Step]) -> list[float]:
    """The latest target at each row's phase of the shortest season, or else the last target."""
    inputs = core.learnt.model.inputs
    ticks, targets = inputs.rows[:, [at.TICK, at.TARGET]].T
    period, found = inputs.timing["periods"][0], np.full(len(steps), np.nan)
    if period:
        asked = np.array([inputs.ask(x, float(k)).row[at.TICK] for x, k in steps])
        found = last_season(ticks, targets, np.full(len(steps), len(ticks) - 1), asked, period)
    return np.where(np.isnan(found), targets[-1], found).tolist()
