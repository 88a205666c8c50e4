"""One `backtest`: forecast each series of a file from past cutoffs, and score the forecasts."""

from __future__ import annotations

import contextlib

import numpy as np

from river_tpmoe.files.notes import counted, listed, quoted
from river_tpmoe.files.output import open_output
from river_tpmoe.files.output.base import Output
from river_tpmoe.files.table import Group, Table
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.forecasts import (
    Forecasts,
    forecast_columns,
    forecast_values,
)
from river_tpmoe.panel.names import NearKeys, key_name, key_names
from river_tpmoe.panel.packing import pack
from river_tpmoe.panel.plans import Asks, Plan
from river_tpmoe.panel.predictor import Predictor, read_levels
from river_tpmoe.panel.summary import BacktestScores
from river_tpmoe.panel.table import Panel
from river_tpmoe.panel.totals import Stretch
from river_tpmoe.runs import source
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.errors import BadChoice
from river_tpmoe.runs.forecast_picture import write_forecasts
from river_tpmoe.runs.future_rows import judged, kept_places
from river_tpmoe.runs.model_options import ModelOptions
from river_tpmoe.runs.notices import announce_compilation, note, warn
from river_tpmoe.runs.options import BacktestOptions
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.whole_input import WholeInput
from river_tpmoe.runtime.progress import progress_bar


class BacktestJob:
    """The rows wait in a temporary file, and each series is sorted by its clock."""

    def __init__(self, options: BacktestOptions) -> None:
        self._options = options
        self._picture = Picture(options.plot) if options.plot else None
        self._model_options = ModelOptions(options.model_options, options.seed, options.time)
        self._bad_rows = BadRows(skips=options.skip_bad_rows)
        self._predictor = Predictor(read_levels(options.levels), medians=True)
        self._scores = BacktestScores(self._predictor.levels)

    def run(self) -> None:
        options = self._options
        with contextlib.ExitStack() as stack:
            table = source.open_table(options, self._model_options.time, stack)
            table.order = None  # each series is sorted
            rows = source.with_holidays(self._bad_rows.good(table), table, options.holidays)
            rows = source.read_first(rows)
            announce_compilation()
            blank = self._model_options.new_model(table.clock)
            rows = self._bad_rows.within(blank.bounds, rows, table.target)
            whole = stack.enter_context(contextlib.closing(WholeInput(table, rows)))
            _report_reading(table, whole)
            axis, places = whole.maker.axis, whole.places
            panel = Panel({key: pack(key, whole.series(key, Series())) for key in places})
            task = Forecasts.of(
                blank, axis, *judged(panel, options, axis), options.holidays, self._predictor
            )
            kept = kept_places(options, whole.by, whole.clock)
            plan, output = Plan(task, panel, list(places), options.cumulative, kept), None
            asks = self._ask(plan)
            if options.output:
                added = ["cutoff", *forecast_columns(self._predictor.levels), "naive"]
                output = open_output(options.output, table, added)
                stack.callback(output.close)
            groups, n_series, drawn = plan.groups(), 0, []
            with progress_bar(wanted=options.may_show_progress()) as show:
                for name, stretches in plan.run(asks, blank.n_jobs, show):
                    self._scores.add(name, stretches)
                    if output:
                        self._write(table, whole, plan, groups[name][0], stretches, output)
                    if self._picture and n_series < self._picture.n_panels:
                        drawn.append((name, stretches))
                    n_series += 1
            if output:
                output.flush()
        by = plan.kept_of(whole.by)
        each = f" for each of {n_series:,} series" if by else ""
        rows_each = counted(options.horizon, "row")
        note(f"Forecast {rows_each} from up to {counted(options.windows, 'cutoff')}{each}.")
        note(self._scores.text(key_name(by)))
        if self._picture:
            write_forecasts(self._picture, plan, drawn, whole.maker, options.title)

    def _ask(self, plan: Plan) -> Asks:
        horizon, near = self._options.horizon, NearKeys()
        for warning in filter(None, map(near.add, plan.keys)):
            warn(f"the groups {warning}.")
        if not (asks := plan.back(horizon, self._options.windows)):
            raise BadChoice(f"--horizon {horizon} needs a series with more rows than that")
        if short := [key for key in plan.keys if key not in asks]:
            warn(f"series of up to {counted(horizon, 'row')} are left out: {key_names(short)}.")
        return asks

    def _write(
        self,
        table: Table,
        whole: WholeInput,
        plan: Plan,
        key: Group,
        stretches: list[Stretch],
        output: Output,
    ) -> None:
        """A row that the input has is written with its cells. `key` is one of a total's series."""
        rows, given = whole.in_order(key), plan.table[key].times
        names = zip(whole.by, table.key_cells(rows[0].cells, whole.by), strict=True)
        cells = dict(plan.kept_of(list(names)))
        times = np.concatenate([own.rows.times for own in stretches])
        is_given = iter(np.isin(times, given) & (not self._options.has_totals))
        latest = iter(rows[len(rows) - np.isin(times, given).sum() :])
        for cutoff, own, results, naive, _ in stretches:
            values = whole.maker.times(own), own.targets.tolist(), results, naive.tolist()
            for time, y, result, other in zip(*values, strict=True):
                row = next(latest) if next(is_given) else whole.maker.row(cells, {}, time, y)
                output.write(row, [*whole.maker.times(cutoff), *forecast_values(result), other])


def _report_reading(table: Table, whole: WholeInput) -> None:
    if whole.by and not table.by:
        note(f"The rows form series, told apart by {listed(whole.by)}. Each gets its own model.")
    if whole.n_undated:
        warn(f"left out {counted(whole.n_undated, 'row')} with no time in {quoted(whole.clock)}.")
    if others := [n for n in table.selection.usage().features if n not in (whole.clock, *whole.by)]:
        note(f"Taken as known in advance: {listed(others)}. --features chooses others.")
