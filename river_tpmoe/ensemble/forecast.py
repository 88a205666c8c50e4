"""Forecasts of a model's future rows. They follow from the history, and change no later result.

The calendar expert is fitted when the first is asked for, and stacked with the experts that can be
backtested. For the next row it is also weighed against the stream's own prediction.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.distribution.mixture import centre
from river_tpmoe.ensemble import floor, shape
from river_tpmoe.ensemble.blend import Blend, Borrowed
from river_tpmoe.ensemble.fits import fitted_to
from river_tpmoe.ensemble.model import Ensemble
from river_tpmoe.ensemble.opinions import LARGEST
from river_tpmoe.experts.interface import Components
from river_tpmoe.inputs.past import as_past, is_unordered, times_as_features
from river_tpmoe.inputs.query import Query, Step
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.runtime.arrays import Floats, Records
from river_tpmoe.runtime.blas import one_thread

_DOUBT = 3.0  # the stream's share falls by this power of its scale over the forecast's
_LONGEST_LEAD = 200_000.0  # ticks; beyond it only the stream's stack answers


class Forecast(NamedTuple):
    """Of one row."""

    mean: float
    mixture: Components
    tick: float
    lead: float  # in ticks
    opinions: list[tuple[str, float, float]]  # each expert's name, share and location
    blend: Blend | None  # None if the series is too young for one


def _is_next(inputs: Inputs, step: Step, query: Query, is_table: bool) -> bool:
    """Whether the stream's own errors hold for a row. In a table they do at any lead."""
    facts = query.facts[0]
    is_near = not facts["staleness"] and (step.ahead == 1 or facts["lead"] < 1.5)
    return (is_near or is_table) and not any(
        math.isnan(step.x[d]) for d in times_as_features(inputs)
    )


def _with_stream(model: Ensemble, found: Forecast, query: Query) -> Forecast:
    """Average a forecast with the stream's own prediction. The larger share gives the spread."""
    assert found.blend is not None
    ticket = model.answer(query).ticket
    own = float(ticket.verdict[0]["mean"])
    ratio = found.mixture[0] @ np.abs(found.mixture[1] - found.mean) / ticket.verdict[0]["scale"]
    share = 1.0 - min(ratio, 1.0) ** _DOUBT * (
        1.0 - found.blend.share_beside_stream(found.mean - own)
    )
    mean = own + share * (found.mean - own)
    weights, locs, scales, dofs = (
        found.mixture if share > 0.5 else model.combiner.components(ticket)
    )
    mixture = weights, locs + (mean - (found.mean if share > 0.5 else own)), scales, dofs
    said = [(name, share * part, location) for name, part, location in found.opinions]
    said.append(("one step ahead", 1.0 - share, own))
    return found._replace(mean=mean, mixture=mixture, opinions=said)


def _on_floor(floors: Records, table: Floats) -> tuple[float, Components]:
    """The mean and the components of a forecast, once any floor has reshaped its `table`."""
    weights, locs, scales, dofs = table
    own = centre(weights, locs)
    mean = floor.on_its_side(floors, own)
    return mean, floor.components(floors, mean, weights, locs + (mean - own), scales, dofs)


def _of_series(
    model: Ensemble, key: float, steps: Sequence[Step], first: int, borrowed: Borrowed | None
) -> Iterator[tuple[int, Forecast]]:
    """Forecast a series' `steps` from `first` on, as far as they lie after its rows."""
    inputs, combiner = model.inputs, model.combiner
    if not (found := fitted_to(model, key, borrowed)):
        return
    fitted, later = found
    skipped = 0 if fitted.design.features.smoothed else first  # no effect is delayed
    steps, first, past = steps[skipped:], first - skipped, fitted.design.past.then(later)
    queries = [inputs.ask(step.x, float(step.ahead)) for step in steps]
    future, is_table = (
        as_past(inputs, np.array([q.row for q in queries])),
        is_unordered(inputs, past),
    )
    ahead = future.ticks - np.sort(past.ticks[-3:])[-1]
    groups: dict[frozenset[int], list[int]] = {}
    for i in range(first, len(steps)):
        if 0.0 < ahead[i] <= _LONGEST_LEAD:
            groups.setdefault(fitted.design.features.lacking(future.features[i]), []).append(i)
    has_streamed = not math.isnan(past.predicted[-1])  # else it has no errors to go by
    lowest = inputs.lowest(key)
    for lacking, places in groups.items():
        which, blend = np.array(places), fitted.blend(lacking)
        limits = np.array([combiner.limits(queries[i]) for i in places])
        # A yearly peak is an outlier to the stream, but the calendar expert may expect it.
        limits[:, 0] = np.maximum(np.minimum(limits[:, 0], blend.process.range[0]), lowest)
        limits[:, 1] = np.maximum(limits[:, 1], blend.process.range[1])
        blended = blend.forecast(later, future, which, ahead[which], limits)
        quantiles = np.clip(blended.quantiles, -LARGEST, LARGEST)
        floors = combiner.state.floor
        floors = floors if has_streamed else floor.taught(floors, *blend.tried)
        # A floor takes what lies below it.
        tables = shape.components(quantiles, -math.inf if combiner.has_floor else lowest)
        shape.give_means(tables, blended.means)
        for i, table, shares, locations in zip(
            places, tables, blended.shares.tolist(), blended.locations.tolist(), strict=True
        ):
            said = list(zip(blend.names, shares, locations, strict=True))
            mean, mixture = _on_floor(floors, table)
            own = Forecast(mean, mixture, future.ticks[i], ahead[i], said, blend)
            is_next = (
                has_streamed and not lacking and _is_next(inputs, steps[i], queries[i], is_table)
            )
            yield skipped + i, _with_stream(model, own, queries[i]) if is_next else own


@np.errstate(all="ignore")
def forecast(
    model: Ensemble, steps: Sequence[Step], first: int = 0, borrowed: Borrowed | None = None
) -> list[Forecast | None]:
    """Forecast rows from the place `first` on.

    The rows before a row matter too, as the effect of a feature may be delayed. None stands for a
    row that is left to the model's own prediction.
    """
    model.catch_up()
    found: list[Forecast | None] = [None] * len(steps)
    series: dict[float, list[int]] = {}
    for i, (x, _) in enumerate(
        steps if model.inputs.is_mature and model.inputs.options.memory else ()
    ):
        series.setdefault(model.inputs.timeline.key_of(x), []).append(i)
    with one_thread():
        for key, places in series.items():
            own, start = [steps[i] for i in places], int(np.searchsorted(places, first))
            if start < len(own):
                for i, result in _of_series(model, key, own, start, borrowed):
                    found[places[i]] = result
    return found[first:]
