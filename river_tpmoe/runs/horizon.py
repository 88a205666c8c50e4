"""`--horizon`: forecast the rows that follow each series' last one, and write them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.files.errors import BadChoice
from river_tpmoe.files.notes import counted, listed, note, quoted, warn
from river_tpmoe.files.table import Group
from river_tpmoe.panel.names import key_names
from river_tpmoe.panel.plans import Plan
from river_tpmoe.panel.predictor import Result
from river_tpmoe.panel.times import Time
from river_tpmoe.panel.totals import Stretch
from river_tpmoe.runs.forecast_picture import write_forecasts
from river_tpmoe.runs.future_rows import RowMaker, plan_for
from river_tpmoe.runs.options import Options
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.structure import TIED
from river_tpmoe.runs.validation import FORECAST_ROWS, Validation
from river_tpmoe.runtime.progress import Show


def _has_step(run: Validation, plan: Plan, key: Group) -> bool:
    """Whether a series' times show what the next one is."""
    axis, structure = plan.task.axis, run.tracker.structure
    if not structure.clock or not (calendar := axis.calendar(np.unique(plan.table[key].readings))):
        return False
    if structure.tied < TIED and (axis.is_dated or calendar.is_regular):
        return True
    return structure.clock == layout_of(run.model_of(key).regressor).clock


def _without_times(
    run: Validation, key: Group, x: dict[str, Any], n_steps: int
) -> Iterator[tuple[None, Result]]:
    model, before = run.model_of(key), run.tracker.future(key)
    for start in range(0, n_steps, FORECAST_ROWS):
        xs = [x] * min(n_steps - start, FORECAST_ROWS)
        yield from ((None, result) for result in run.predictor.forecast(model, xs, before))
        before = before.then(xs)


def write_horizon(run: Validation, options: Options, show: Show, picture: Picture | None) -> None:
    """A series with times is forecast from its rows, and one without by its model.

    Totals are drawn in `picture`, in place of the run.
    """
    tracker, n = run.tracker, options.horizon
    maker = RowMaker(tracker)
    plan = plan_for(tracker, options, run.models.blank, run.holidays, run.predictor)
    keys = list(dict.fromkeys([*tracker.seen, *plan.keys]))
    plan = plan._replace(keys=[key for key in plan.keys if _has_step(run, plan, key)])
    if options.has_totals and len(plan.keys) < len(keys):
        raise BadChoice("totals need a column whose times show a step. --time names one")
    asks = plan.ahead(n, tracker.rows.planned, skips=not options.has_totals)
    if late := plan.behind(asks):
        warn(f"series that end before the rest of their total count in it: {key_names(late)}.")
    found, groups = plan.run(asks, run.models.blank.n_jobs, show), plan.groups()
    drawn: list[tuple[Group, list[Stretch]]] = []
    guessed = []
    for key in keys if plan.kept is None else (own[0] for own in groups.values()):
        info, points = tracker.infos[key], tracker.plot_points(key)
        cells = dict(plan.kept_of(tracker.key_cells(key)))
        x = {name: v for name, v in (info.steady or {}).items() if name != maker.axis.name}
        pairs: Iterator[tuple[Time | None, Result]] = _without_times(run, key, x, n)
        if key in asks:
            _, (own,) = forecast = next(found)
            pairs = zip(maker.times(own.rows)[-n:], own.results[-n:], strict=True)
            drawn += [forecast] * bool(picture and len(drawn) < picture.n_panels)
        for time, result in pairs:
            run.write(maker.row(cells, x, time), result)
            if points:
                points.add(time, None, result)
        guessed += [key] * (not (info.n_learnt and result.has_unit))
    n_series = len(keys if plan.kept is None else groups)
    note(f"Forecast {counted(n, 'row')}{f' for each of {n_series:,} series' * (n_series > 1)}.")
    _report(run, keys, [key for key in keys if key not in asks], guessed)
    if picture and drawn and options.has_totals:
        write_forecasts(picture, plan, drawn, maker, options.title)


def _report(run: Validation, keys: list[Group], undated: list[Group], guessed: list[Group]) -> None:
    infos, clock = run.tracker.infos, run.tracker.structure.clock
    if varying := [
        name
        for name in run.table.selection.usage().features
        if name != clock and any(name not in (infos[key].steady or {}) for key in keys)
    ]:
        note(
            f"The future rows have no {listed(varying)}. To give such values, add rows with an "
            "empty target to the input."
        )
    if not clock:
        note("No feature tells the time, so the future rows have none. --time names a column.")
    elif undated:
        which = f" of {key_names(undated)}" * (len(undated) < len(keys))
        note(
            f"{quoted(clock)} shows no step from row to row, so the future rows{which} leave it "
            "empty."
        )
    if guessed:
        which = f" of {key_names(guessed)}" * bool(run.tracker.key_columns)
        warn(f"the target{which} has not had two different values, so the forecast is a guess.")
