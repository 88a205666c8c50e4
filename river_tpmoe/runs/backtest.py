"""One `backtest`: forecast each series of a file from past cutoffs, and score the forecasts."""

from __future__ import annotations

import collections
import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from river_tpmoe.files.notes import counted, listed, quoted
from river_tpmoe.files.output import open_output
from river_tpmoe.files.output.base import Output
from river_tpmoe.files.table import Group, Row, Table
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
from river_tpmoe.panel.times import Time, in_order
from river_tpmoe.panel.totals import Stretch
from river_tpmoe.runs import source
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.errors import BadChoice
from river_tpmoe.runs.forecast_picture import write_forecasts
from river_tpmoe.runs.future_rows import RowMaker, as_series, judged, kept_places
from river_tpmoe.runs.model_options import ModelOptions
from river_tpmoe.runs.notices import announce_compilation, note, warn
from river_tpmoe.runs.options import BacktestOptions
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.stored_rows import Batch
from river_tpmoe.runs.structure import find_structure
from river_tpmoe.runtime.progress import progress_bar

_SAMPLE_ROWS = 20_000  # that show the clock and the series


class BacktestJob:
    """The rows wait in a temporary file, and each series is sorted by its clock."""

    def __init__(self, options: BacktestOptions) -> None:
        self._options = options
        self._picture = Picture(options.plot) if options.plot else None
        self._model_options = ModelOptions(options.model_options, options.seed, options.time)
        self._bad_rows = BadRows(skips=options.skip_bad_rows)
        self._predictor = Predictor(read_levels(options.levels), medians=True)
        self._scores = BacktestScores(self._predictor.levels)
        self._blanks: dict[Group, list[float]] = collections.defaultdict(list)
        self._clock: str | None = None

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
            self._rows = stack.enter_context(contextlib.closing(Batch()))
            self._by = self._read(table, rows)
            first = next((row for row, _ in self._rows), Row(0, {}, {}, None))
            self._maker = RowMaker(table, self._clock, first.x.get(self._clock or ""))  # type: ignore[arg-type]
            axis, places = self._maker.axis, self._rows.places
            panel = Panel({key: pack(key, self._series(key)) for key in places})
            task = Forecasts.of(
                blank, axis, *judged(panel, options, axis), options.holidays, self._predictor
            )
            kept = kept_places(options, self._by, self._clock)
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
                        self._write(table, plan, groups[name][0], stretches, output)
                    if self._picture and n_series < self._picture.n_panels:
                        drawn.append((name, stretches))
                    n_series += 1
            if output:
                output.flush()
        by = plan.kept_of(self._by)
        each = f" for each of {n_series:,} series" if by else ""
        rows_each = counted(options.horizon, "row")
        note(f"Forecast {rows_each} from up to {counted(options.windows, 'cutoff')}{each}.")
        note(self._scores.text(key_name(by)))
        if self._picture:
            write_forecasts(self._picture, plan, drawn, self._maker, options.title)

    def _read(self, table: Table, rows: Iterator[Row]) -> list[str]:
        """Store the rows by series, and return the columns that tell those apart."""
        sample = list(itertools.islice(rows, _SAMPLE_ROWS))
        structure = find_structure(
            [row for row in sample if row.y is not None], table.clock, None if table.by else ()
        )
        by, self._clock = table.key_columns(structure.series), structure.clock
        if by and not table.by:
            note(f"The rows form series, told apart by {listed(by)}. Each gets its own model.")
        n_undated = 0
        for row in itertools.chain(sample, rows):
            key, time = table.group_of(row.cells, by), row.x.get(self._clock or "")
            if row.y is None:
                self._blanks[key] += [in_order(time)] if isinstance(time, Time) else []
            elif self._clock and not isinstance(time, Time):
                n_undated += 1
            else:
                self._rows.add(row._replace(group=key))
        self._rows.finish()
        if n_undated:
            warn(f"left out {counted(n_undated, 'row')} with no time in {quoted(self._clock)}.")
        if others := [
            name for name in table.selection.usage().features if name not in (self._clock, *by)
        ]:
            note(f"Taken as known in advance: {listed(others)}. --features chooses others.")
        return by

    def _ask(self, plan: Plan) -> Asks:
        horizon, near = self._options.horizon, NearKeys()
        for warning in filter(None, map(near.add, plan.keys)):
            warn(f"the groups {warning}.")
        if not (asks := plan.back(horizon, self._options.windows)):
            raise BadChoice(f"--horizon {horizon} needs a series with more rows than that")
        if short := [key for key in plan.keys if key not in asks]:
            warn(f"series of up to {counted(horizon, 'row')} are left out: {key_names(short)}.")
        return asks

    def _in_order(self, key: Group) -> list[Any]:
        rows: list[Any] = self._rows.rows_of(key)
        return sorted(rows, key=lambda row: in_order(row.x[self._clock])) if self._clock else rows

    def _series(self, key: Group) -> Series:
        rows = self._in_order(key)
        if not self._clock:
            return Series.of(((n, r.x, r.y) for n, r in enumerate(rows, 1)), Series())
        series = as_series(((row.x, row.y) for row in rows), self._clock, Series())
        return series._replace(blanks=np.array(self._blanks.get(key, [])))

    def _write(
        self, table: Table, plan: Plan, key: Group, stretches: list[Stretch], output: Output
    ) -> None:
        """A row that the input has is written with its cells. `key` is one of a total's series."""
        rows, given = self._in_order(key), plan.table[key].times
        names = zip(self._by, table.key_cells(rows[0].cells, self._by), strict=True)
        cells = dict(plan.kept_of(list(names)))
        times = np.concatenate([own.rows.times for own in stretches])
        is_given = iter(np.isin(times, given) & (not self._options.has_totals))
        latest = iter(rows[len(rows) - np.isin(times, given).sum() :])
        for cutoff, own, results, naive, _ in stretches:
            values = self._maker.times(own), own.targets.tolist(), results, naive.tolist()
            for time, y, result, other in zip(*values, strict=True):
                row = next(latest) if next(is_given) else self._maker.row(cells, {}, time, y)
                output.write(row, [*self._maker.times(cutoff), *forecast_values(result), other])
