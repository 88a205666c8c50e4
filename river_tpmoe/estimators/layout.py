"""How a stream is laid out, as a model sees it: its categories, its clock and its series."""

from __future__ import annotations

from typing import Any, NamedTuple

from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.time import timing


class Layout(NamedTuple):
    """What a model has made of its rows so far."""

    features: list[Any]
    categories: list[Any]
    clock: Any | None
    series: tuple[Any, ...]  # the features that tell series apart


def layout_of(model: TPMoERegressor) -> Layout:
    """Return the features that a model has learnt, and the part that each plays."""
    ensemble, columns = core_of(model).learnt
    ensemble.catch_up()
    inputs, names = ensemble.inputs, list(columns)
    clock, _, parts = timing.clock_of(inputs.timing)
    return Layout(
        names,
        [names[column] for column in inputs.kinds.categories],
        names[clock] if clock >= 0 and not parts else None,
        tuple(names[column] for column in timing.series_columns(inputs.timing)),
    )
