"""How a stream is laid out, as a model sees it: its categories, its clock and its series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.inputs import features
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.time import structure, timing
from river_tpmoe.time.clock import FEWEST_REGULAR, Doubt, find_candidates
from river_tpmoe.time.dates import part_columns

_RISING = 0.75  # the share of steps on which a counter rises, if it restarts with each series


class Layout(NamedTuple):
    """What a model has made of its rows so far."""

    features: list[Any]
    categories: list[Any]
    clock: Any | None
    series: tuple[Any, ...]  # the features that tell series apart


def _inputs(regressor: TPMoERegressor) -> Inputs:
    model = core_of(regressor).learnt.model
    model.catch_up()
    return model.inputs


def layout_of(model: TPMoERegressor) -> Layout:
    """Return the features that a model has learnt, and the part that each plays."""
    inputs, names = _inputs(model), list(core_of(model).learnt.columns)
    clock, _, parts = timing.clock_of(inputs.timing)
    return Layout(
        names,
        [names[column] for column in inputs.kinds.categories],
        names[clock] if clock >= 0 and not parts else None,
        tuple(names[column] for column in timing.series_columns(inputs.timing)),
    )


@np.errstate(all="ignore")
def find_series(
    xs: Sequence[Mapping[Any, Any]], ys: Sequence[float], clock: Hashable | None
) -> tuple[Any, ...]:
    """Return the features that tell series apart, whether those take turns or follow each other."""
    try:
        names, table, kinds = _as_table(xs)
    except (TypeError, ValueError):  # rows that no model would take
        return ()
    kinds = kinds._replace(clock=names.index(clock) if clock in names else -1)

    def sorted_by(column: int | None) -> tuple[int, ...]:
        order = slice(None) if column is None else np.argsort(table[:, column], kind="stable")
        found = timing.new_timing()[0]
        structure.choose(found, table[order], np.array(ys)[order], kinds, kinds.clock < 0)
        return timing.series_columns(found)

    if not names:
        return ()
    time = kinds.clock if kinds.clock >= 0 else next(iter(kinds.dates), None)
    found: tuple[int, ...] = ()
    if time is None and kinds.categories and len(table) > 1:
        rises = (np.diff(table, axis=0) > 0).mean(axis=0)
        rises[list(kinds.categories)] = 0.0
        if rises.max() >= _RISING:
            found = sorted_by(int(rises.argmax()))
            # The month restarts with each year, which does not make the years series.
            found = found if set(found) <= set(kinds.categories) else ()
    return tuple(names[column] for column in found or sorted_by(time))


@np.errstate(all="ignore")
def find_clocks(xs: Sequence[Mapping[Any, Any]]) -> list[Any]:
    """Return the features that could tell the time of one series' rows, the likeliest first.

    They are the model's own candidates that run in order, and then any other dates. Among rows
    too few for the model to tell, any number that always rises will do.
    """
    try:
        names, table, kinds = _as_table(xs)
    except (TypeError, ValueError):
        return []
    found = find_candidates(table, kinds._replace(parts=()), -1)
    ordered = [c for c in found if c.doubt < Doubt.MUCH and not (c.undated and c.disorder)]
    columns = [candidate.clock[0] for candidate in sorted(ordered, key=lambda c: c.undated)]
    numbers = [d for d in columns if d not in kinds.dates]
    if len(table) < FEWEST_REGULAR:
        rises = np.flatnonzero((np.diff(table, axis=0) > 0.0).all(axis=0)).tolist()
        numbers += [d for d in rises if d not in kinds.categories and len(table) > 1]
    dates = [d for d in columns if d in kinds.dates] + list(kinds.dates)
    return [names[column] for column in dict.fromkeys(dates + numbers)]


def _as_table(xs: Sequence[Mapping[Any, Any]]) -> tuple[list[Any], np.ndarray, timing.Kinds]:
    columns, table, categories, dates = features.read_table(xs)
    return list(columns), table, timing.Kinds(categories, dates, -1, part_columns(columns))
