"""`--horizon`: forecast the rows that follow each series' last one, and write them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.estimators.regressor import core_of
from river_tpmoe.estimators.rows import remembered
from river_tpmoe.files.notes import counted, listed, quoted
from river_tpmoe.files.table import Group
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.forecasts import Forecasts
from river_tpmoe.panel.names import key_name
from river_tpmoe.panel.plans import Plan
from river_tpmoe.panel.predictor import Result
from river_tpmoe.panel.table import Panel
from river_tpmoe.panel.times import Time, in_order
from river_tpmoe.panel.totals import Stretch
from river_tpmoe.runs.errors import BadChoice
from river_tpmoe.runs.forecast_picture import write_forecasts
from river_tpmoe.runs.future_rows import RowMaker, as_series, judged, kept_places
from river_tpmoe.runs.notices import note, warn
from river_tpmoe.runs.options import Options
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.stored_rows import HISTORY_ROWS
from river_tpmoe.runs.structure import TIED
from river_tpmoe.runs.validation import FORECAST_ROWS, Validation
from river_tpmoe.runtime.progress import Show


class Horizon:
    """A series with times is forecast from its rows, and one without by the run's own model."""

    def __init__(self, run: Validation, options: Options) -> None:
        """The tracker must have seen the last row."""
        self._run, self._n_steps, self._tracker = run, options.horizon, run.tracker
        self._clock, self._keys = run.tracker.structure.clock or "", list(run.tracker.seen)
        times = (info.times.latest for info in run.tracker.infos.values())
        example = next((time for time in times if time is not None), None)
        self._maker = RowMaker(run.table, self._clock or None, example)
        self._panel = Panel().updated(map(self._rows_of, self._keys if self._clock else ()))
        axis, self._options = self._maker.axis, options
        grid, verdict = judged(self._panel, options, axis)
        if verdict.zeros:  # a series that this input lacks has sold nothing
            others = [key for key in run.tracker.infos if key not in run.tracker.seen]
            self._panel = self._panel.updated(map(self._rows_of, others))
            self._keys += [key for key in others if key in self._panel]
        self._task = Forecasts.of(
            run.models.blank, axis, grid, verdict, run.holidays, run.predictor
        )
        self._undated: list[Group] = []
        self._guessed: list[Group] = []

    def _rows_of(self, key: Group) -> tuple[Group, Series]:
        """Those that the model has from earlier runs, and those of this input."""
        tracker, info, series = self._tracker, self._tracker.infos[key], Series()
        if info.n_learnt > min(info.n_in_input, HISTORY_ROWS):
            core = core_of(self._run.models.get(key if self._run.table.by else ()).regressor)
            own = {name: (info.steady or {}).get(name) for name in tracker.structure.series}
            series = remembered(core, self._clock, own)
        series = series.merged(as_series(tracker.history.after(key, 0), self._clock, series))
        latest = -math.inf if info.times.latest is None else in_order(info.times.latest)
        return key, series.take(series.times <= latest)._replace(blanks=np.array(info.blanks))

    def _has_step(self, key: Group) -> bool:
        """Whether the series' times show what the next one is."""
        axis, own = self._task.axis, np.unique(self._panel[key].readings)
        if (calendar := axis.calendar(own)) is None:
            return False
        if self._tracker.structure.tied < TIED and (axis.is_dated or calendar.is_regular):
            return True
        return self._clock == layout_of(self._run.forecasters.for_row(key).regressor).clock

    def write(self, show: Show, picture: Picture | None) -> None:
        """Totals are drawn in `picture`, in place of the run."""
        timed = [key for key in self._keys if key in self._panel and self._has_step(key)]
        options, columns = self._options, self._tracker.key_columns
        if options.has_totals and len(timed) < len(self._keys):
            raise BadChoice("totals need a column whose times show a step. --time names one")
        kept = kept_places(options, columns, self._clock)
        plan = Plan(self._task, self._panel, timed, options.cumulative, kept)
        asks = plan.ahead(self._n_steps, self._planned, skips=not options.has_totals)
        if late := plan.behind(asks):
            warn(f"series that end before the rest of their total count in it: {_named(late)}.")
        found, groups = plan.run(asks, self._run.models.blank.n_jobs, show), plan.groups()
        drawn: list[tuple[Group, list[Stretch]]] = []
        for key in self._keys if kept is None else (keys[0] for keys in groups.values()):
            cells = dict(
                plan.kept_of(list(zip(columns, self._tracker.infos[key].cells, strict=True)))
            )
            own = next(found) if key in asks else None
            self._write(key, cells, own[1][0] if own else None)
            if own and picture and len(drawn) < picture.n_panels:
                drawn.append(own)
        self._report(len(self._keys if kept is None else groups))
        if picture and drawn and options.has_totals:
            write_forecasts(picture, plan, drawn, self._maker, options.title)

    def _planned(self, key: Group) -> Series:
        info = self._tracker.infos[key]
        xs = info.first_planned if self._options.has_totals else info.future.latest
        rows = ((x, math.nan) for x in xs)
        return as_series(rows, self._clock, self._panel[key]).sorted()

    def _without_times(self, key: Group, x: dict[str, Any]) -> Iterator[tuple[None, Result]]:
        model, before = self._run.forecasters.for_row(key), self._tracker.future(key)
        self._undated += [key] * bool(self._clock)
        for start in range(0, self._n_steps, FORECAST_ROWS):
            xs = [x] * min(self._n_steps - start, FORECAST_ROWS)
            yield from (
                (None, result) for result in self._run.predictor.forecast(model, xs, before)
            )
            before = before.then(xs)

    def _write(self, key: Group, cells: dict[str, Any], found: Stretch | None) -> None:
        info, n = self._tracker.infos[key], self._n_steps
        x = {name: value for name, value in (info.steady or {}).items() if name != self._clock}
        points = self._tracker.plot_points(key)
        pairs: Iterator[tuple[Time | None, Result]] = (
            zip(self._maker.times(found.rows)[-n:], found.results[-n:], strict=True)
            if found
            else self._without_times(key, x)
        )
        for time, result in pairs:
            self._run.write(self._maker.row(cells, x, time), result)
            if points:
                points.add(time, None, result)
        if not (info.n_learnt and result.has_unit):
            self._guessed.append(key)

    def _report(self, n_series: int) -> None:
        tracker, keys = self._tracker, self._keys
        each = f" for each of {n_series:,} series" if n_series > 1 else ""
        note(f"Forecast {counted(self._n_steps, 'row')}{each}.")
        if varying := [
            name
            for name in self._run.table.selection.usage().features
            if name != self._clock
            and any(name not in (tracker.infos[k].steady or {}) for k in keys)
        ]:
            note(
                f"The future rows have no {listed(varying)}. To give such values, add rows with an "
                "empty target to the input."
            )
        if not self._clock:
            note("No feature tells the time, so the future rows have none. --time names a column.")
        if self._undated:
            which = "" if len(self._undated) == len(keys) else f" of {_named(self._undated)}"
            note(
                f"{quoted(self._clock)} shows no step from row to row, so the future "
                f"rows{which} leave it empty."
            )
        if self._guessed:
            which = f" of {_named(self._guessed)}" if tracker.key_columns else ""
            warn(f"the target{which} has not had two different values, so the forecast is a guess.")


def _named(keys: list[Group]) -> str:
    return listed([key_name(key) for key in keys])
