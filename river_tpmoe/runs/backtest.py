"""One `backtest`: forecast each series of a file from past cutoffs, and score the forecasts."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from river_tpmoe.files.errors import BadChoice
from river_tpmoe.files.notes import counted, listed, note, quoted, warn
from river_tpmoe.files.output import open_output
from river_tpmoe.files.output.base import Output
from river_tpmoe.files.table import Group, Row
from river_tpmoe.panel.forecasts import forecast_columns, forecast_values
from river_tpmoe.panel.names import key_name, key_names
from river_tpmoe.panel.plans import Asks, Plan
from river_tpmoe.panel.predictor import Predictor, read_levels
from river_tpmoe.panel.summary import BacktestScores
from river_tpmoe.panel.times import in_order
from river_tpmoe.panel.totals import Stretch
from river_tpmoe.runs import source
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.batch import Batch
from river_tpmoe.runs.forecast_picture import write_forecasts
from river_tpmoe.runs.future_rows import RowMaker, plan_for
from river_tpmoe.runs.model_options import ModelOptions
from river_tpmoe.runs.notices import announce_compilation
from river_tpmoe.runs.options import BacktestOptions
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.tracker import Tracker
from river_tpmoe.runtime.progress import progress_bar


class BacktestJob:
    """Each series is sorted by its clock."""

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
            tracker, cells = Tracker(table), stack.enter_context(contextlib.closing(Batch()))
            _read(rows, tracker, cells if options.output else None)
            plan = plan_for(tracker, options, blank, options.holidays, self._predictor)
            maker, output = RowMaker(tracker), None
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
                        self._write(tracker, cells, plan, groups[name][0], stretches, output)
                    if self._picture and n_series < self._picture.n_panels:
                        drawn.append((name, stretches))
                    n_series += 1
            if output:
                output.flush()
        by = plan.kept_of(tracker.key_columns)
        each = f" for each of {n_series:,} series" if by else ""
        rows_each = counted(options.horizon, "row")
        note(f"Forecast {rows_each} from up to {counted(options.windows, 'cutoff')}{each}.")
        note(self._scores.text(key_name(by)))
        if self._picture:
            write_forecasts(self._picture, plan, drawn, maker, options.title)

    def _ask(self, plan: Plan) -> Asks:
        horizon = self._options.horizon
        if not (asks := plan.back(horizon, self._options.windows)):
            raise BadChoice(f"--horizon {horizon} needs a series with more rows than that")
        if short := [key for key in plan.keys if key not in asks]:
            warn(f"series of up to {counted(horizon, 'row')} are left out: {key_names(short)}.")
        return asks

    def _write(
        self,
        tracker: Tracker,
        given: Batch,
        plan: Plan,
        key: Group,
        stretches: list[Stretch],
        output: Output,
    ) -> None:
        """A row that the input has is written with its cells. `key` is one of a total's series."""
        maker, rows = RowMaker(tracker), given.rows_of(key)
        cells = dict(plan.kept_of(tracker.key_cells(key)))
        if tracker.structure.clock:  # as a series sorts them
            rows.sort(key=lambda row: (in_order(tracker.time(row) or 0.0), row.y))
        times = np.concatenate([own.rows.times for own in stretches])
        is_given = np.isin(times, plan.table[key].times) & (not self._options.has_totals)
        latest, flags = iter(rows[len(rows) - is_given.sum() :]), iter(is_given)
        for cutoff, own, results, naive, _ in stretches:
            values = maker.times(own), own.targets.tolist(), results, naive.tolist()
            for time, y, result, other in zip(*values, strict=True):
                row = next(latest) if next(flags) else maker.row(cells, {}, time, y)
                output.write(row, [*maker.times(cutoff), *forecast_values(result), other])


def _read(rows: Iterator[Row], tracker: Tracker, given: Batch | None) -> None:
    """Sort all rows into series. `given` gets those that can be tested, with their cells."""
    waiting = []  # until it is known which series they form
    for row in itertools.chain(rows, [None]):
        if row is None:
            tracker.finish()
        else:
            tracker.add(row)
            waiting += [row] * bool(given and row.y is not None)
        if given and tracker.is_settled:
            for own in waiting:
                if tracker.time(own) is not None or not tracker.structure.clock:
                    given.add(own._replace(group=tracker.key(own)))
            waiting.clear()
    table, by, clock = tracker.table, tracker.key_columns, tracker.structure.clock
    if by and not table.by:
        note(f"The rows form series, told apart by {listed(by)}. Each gets its own model.")
    if n_undated := tracker.rows.n_undated:
        warn(f"left out {counted(n_undated, 'row')} with no time in {quoted(clock)}.")
    if others := [name for name in table.selection.usage().features if name not in (clock, *by)]:
        note(f"Taken as known in advance: {listed(others)}. --features chooses others.")
