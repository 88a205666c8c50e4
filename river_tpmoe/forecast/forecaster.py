"""Forecasts of a model's future rows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.calendar.expert import Calendar
from river_tpmoe.experts.particles.expert import Components
from river_tpmoe.forecast import shape
from river_tpmoe.forecast.blend import Blend
from river_tpmoe.forecast.jumps import Jumps
from river_tpmoe.forecast.series import Anchor, Fitted, find_anchor, make_design, seasons_of
from river_tpmoe.forecast.threads import one_thread
from river_tpmoe.inputs.past import Past, as_past, is_unordered, times_as_features
from river_tpmoe.inputs.query import Query
from river_tpmoe.mixture.model import Model, Step
from river_tpmoe.mixture.opinions import LARGEST
from river_tpmoe.runtime.arrays import Floats

_LONGEST_LEAD = 200_000.0  # ticks; beyond it only the stack answers
_SETTLING_ROWS = 48  # after a break, until the stack's measured errors hold again
_TREND_PART = 4  # the steady slope is the median one over a quarter of the rows


class Opinion(NamedTuple):
    """An expert's part in a forecast."""

    name: str
    share: float
    location: float


class Forecast(NamedTuple):
    """Of one row."""

    mean: float
    mixture: Components
    tick: float
    lead: float  # in ticks
    opinions: list[Opinion]
    blend: Blend


def _lowest(past: Past, ahead: Floats) -> Floats:
    """0 for a target that has never been negative, unless its steady trend leads below that."""
    targets, lag = past.targets, max(len(past.targets) // _TREND_PART, 1)
    if targets.min() < 0.0:
        return np.full(len(ahead), -np.inf)
    if np.count_nonzero(targets == 0.0) > 1:  # it has come down to 0 and gone no further
        return np.zeros(len(ahead))
    slopes = (targets[lag:] - targets[:-lag]) / np.maximum(
        past.ticks[lag:] - past.ticks[:-lag], 1.0
    )
    falling = np.quantile(slopes, 0.9)
    return np.where(targets[-lag:].mean() + falling * (ahead + 0.5 * lag) < 0.0, -np.inf, 0.0)


def _fitted(model: Model, key: float, past: Past, anchor: Anchor) -> Fitted | None:
    if key not in model.fits or model.fits[key].anchor != anchor:
        if (design := make_design(model.inputs, model.others, past, anchor)) is None:
            return None
        model.fits[key] = Fitted(design, model.others, anchor)
    return model.fits[key]


def _of_series(
    model: Model, key: float, steps: Sequence[Step], first: int
) -> Iterator[tuple[int, Forecast]]:
    """Forecast those of a series' `steps` from `first` on that the stack is not fit for."""
    inputs, combiner = model.inputs, model.combiner
    if not (combiner and (found := find_anchor(inputs, key))):
        return
    is_settled = not 0 < np.count_nonzero(found[0].ticks >= found[1].broke_at) < _SETTLING_ROWS
    is_table, times = is_unordered(inputs, found[0]), times_as_features(inputs)
    jumps = Jumps(found[0], seasons_of(inputs))

    def suits_stack(step: Step, query: Query) -> bool:
        facts = query.facts[0]
        is_near = not facts["staleness"] and (step.ahead == 1 or facts["lead"] < 1.5) or is_table
        has_times = not any(math.isnan(step.x[d]) for d in times)
        return is_near and is_settled and has_times and not jumps.is_due(inputs, query.row)

    is_ordinary = (
        suits_stack(step, inputs.ask(step.x, float(step.ahead))) and not math.isnan(sum(step.x))
        for step in steps[first:]
    )
    if all(is_ordinary) or not (fitted := _fitted(model, key, *found)):
        return
    later = fitted.later(found[0])
    skipped = 0 if fitted.design.features.smoothed else first  # no effect is delayed
    steps, first = steps[skipped:], first - skipped
    rows, others, limits, usual = [], [], [], []
    for i, step in enumerate(steps):
        query = inputs.ask(step.x, float(step.ahead))
        usual.append(suits_stack(step, query))
        rows.append(query.row)
        if i >= first:
            others.append([expert.predict(query)[0] for expert in fitted.backtests])
            limits.append(combiner.limits(query))
    future, past = as_past(inputs, np.array(rows)), fitted.design.past.then(later)
    ahead = future.ticks - np.sort(past.ticks[-3:])[-1]
    groups: dict[frozenset[int], list[int]] = {}
    for i in range(first, len(steps)):
        lacking = fitted.design.features.lacking(future.features[i])
        if 0.0 < ahead[i] <= _LONGEST_LEAD and (lacking or not usual[i]):
            groups.setdefault(lacking, []).append(i)
    names = [Calendar.name, *(expert.name for expert in fitted.backtests)]
    for lacking, places in groups.items():
        which, blend = np.array(places), fitted.blend(lacking)
        lowest = np.maximum(_lowest(past, ahead[which]), blend.process.warp.lowest)
        bounds = np.array(limits)[which - first]
        # A yearly peak is an outlier to the stack, but the calendar expert may expect it.
        low, high = blend.process.range
        bounds[:, 0] = np.maximum(np.minimum(bounds[:, 0], low), lowest)
        bounds[:, 1] = np.maximum(bounds[:, 1], high)
        theirs = np.array(others)[which - first]
        blended = blend.forecast(later, future, which, ahead[which], theirs, bounds)
        if combiner.has_floor:  # it takes what lies below
            lowest[:] = -np.inf
        tables = shape.components(np.clip(blended.quantiles, -LARGEST, LARGEST), lowest)
        for i, table, shares, locations in zip(
            places, tables, blended.shares.tolist(), blended.locations.tolist(), strict=True
        ):
            opinions = list(map(Opinion, names, shares, locations))
            yield (
                skipped + i,
                Forecast(*combiner.on_floor(table), future.ticks[i], ahead[i], opinions, blend),
            )


@np.errstate(all="ignore")
def forecast(model: Model, steps: Sequence[Step], first: int = 0) -> list[Forecast | None]:
    """Forecast rows from the place `first` on.

    The rows before a row matter too, as the effect of a feature may be delayed. None stands for a
    row that is left to the model's own prediction.
    """
    model.catch_up()
    found: list[Forecast | None] = [None] * len(steps)
    series: dict[float, list[int]] = {}
    for i, (x, _) in enumerate(steps if model.combiner else ()):
        series.setdefault(model.inputs.timeline.key_of(x), []).append(i)
    with one_thread():
        for key, places in series.items():
            own, start = [steps[i] for i in places], int(np.searchsorted(places, first))
            for i, result in _of_series(model, key, own, start):
                found[places[i]] = result
    return found[first:]
