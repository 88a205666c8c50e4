"""How a stream is laid out, as a model sees it: its categories, its clock and its series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe import features
from river_tpmoe.regressor import TPMoERegressor, core_of
from river_tpmoe.stream import timing
from river_tpmoe.stream.history import Moment
from river_tpmoe.stream.rows import MEASURES

_RISING = 0.75  # the share of steps on which a counter rises, if it restarts with each series


class Layout(NamedTuple):
    """What a model has made of its rows so far."""

    features: list[Any]
    categories: list[Any]
    clock: Any | None
    series: tuple[Any, ...]  # the features that tell series apart


def _measures(model: TPMoERegressor) -> Any:
    learner = core_of(model).learnt.learner
    learner.settle()
    return learner.frame.measures[0]


def has_unit(model: TPMoERegressor) -> bool:
    """Whether the target has varied. Until then, the width of a prediction is a guess."""
    return model.n_samples > 0 and bool(_measures(model)["unit"])


def layout_of(model: TPMoERegressor) -> Layout:
    """Return the features that a model has learnt, and the part that each plays."""
    measures, (learner, columns) = _measures(model), core_of(model).learnt
    names = list(columns)
    return Layout(
        names,
        [names[column] for column in learner.kinds.categories],
        names[measures["clock"]] if measures["clock"] >= 0 else None,
        tuple(names[column] for column in timing.series_columns(measures)),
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
        measures = np.zeros(1, MEASURES)[0]
        measures["series"] = measures["clock"] = -1
        timing.choose(measures, table[order], np.array(ys)[order], kinds, kinds.clock < 0)
        return timing.series_columns(measures)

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


def _as_table(xs: Sequence[Mapping[Any, Any]]) -> tuple[list[Any], np.ndarray, timing.Kinds]:
    columns: dict[Hashable, int] = {}
    categories: tuple[int, ...] = ()
    rows, dates = [], set()
    for x in xs:
        row, new = features.read_row(x, columns, categories)
        if new:
            columns, categories = features.add_columns(new, columns, categories)
            dates |= {columns[name] for name, value in new.items() if isinstance(value, Moment)}
            row, _ = features.read_row(x, columns, categories)
        rows.append(row)
    table = np.full((len(rows), len(columns)), np.nan)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return list(columns), table, timing.Kinds(categories, tuple(sorted(dates)))
