"""One `backtest`: forecast each series of a file from past cutoffs, and score the forecasts."""

from __future__ import annotations

import collections
import contextlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from river_tpmoe.files.notes import counted, listed, quoted
from river_tpmoe.files.output import open_output
from river_tpmoe.files.output.base import Output
from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.forecasts import (
    Forecasts,
    Tested,
    count_windows,
    forecast_columns,
    forecast_values,
)
from river_tpmoe.panel.missing import with_zeros
from river_tpmoe.panel.names import NearKeys, key_name, key_names
from river_tpmoe.panel.predictor import Predictor, read_levels
from river_tpmoe.panel.summary import BacktestScores
from river_tpmoe.panel.times import Time, in_order
from river_tpmoe.panel.work import in_parts
from river_tpmoe.runs import source
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.errors import BadChoice
from river_tpmoe.runs.future_rows import RowMaker, as_series, judged
from river_tpmoe.runs.model_options import ModelOptions
from river_tpmoe.runs.notices import announce_compilation, note, warn
from river_tpmoe.runs.options import BacktestOptions
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.stored_rows import Batch
from river_tpmoe.runs.structure import find_structure
from river_tpmoe.runtime.progress import progress_bar

if TYPE_CHECKING:
    from river_tpmoe.plot.forecasts import Panel

_SAMPLE_ROWS = 20_000  # that show the clock and the series
_SERIES_AT_ONCE = 500  # whose results are held, so that they are written in order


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
        self._panels: list[Panel] = []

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
            self._by = by = self._read(table, rows)
            first = next((row for row, _ in self._rows), Row(0, {}, {}, None))
            self._maker = RowMaker(table, self._clock, first.x.get(self._clock or ""))  # type: ignore[arg-type]
            axis, places = self._maker.axis, self._rows.places
            grid, verdict = judged(
                options.missing, lambda: (self._series(k)[1] for k in places), axis
            )
            self._task = Forecasts.of(blank, axis, grid, verdict, options.holidays, self._predictor)
            keys, output = self._choose_series(), None
            if options.output:
                added = ["cutoff", *forecast_columns(self._predictor.levels), "naive"]
                output = open_output(options.output, table, added)
                stack.callback(output.close)
            self._forecast(table, keys, output, blank.n_jobs)
        each = f" for each of {len(keys):,} series" if by else ""
        rows_each = counted(options.horizon, "row")
        note(f"Forecast {rows_each} from up to {counted(options.windows, 'cutoff')}{each}.")
        note(self._scores.text(keys, key_name(tuple(by)) if by else ""))
        if self._picture:
            from river_tpmoe.plot.forecasts import draw_forecasts

            labels = self._clock or "row", table.target
            self._picture.write(
                lambda figure: draw_forecasts(
                    figure, self._panels, len(keys), labels, options.title
                )
            )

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

    def _choose_series(self) -> list[Group]:
        places, horizon, near = self._rows.places, self._options.horizon, NearKeys()
        for warning in filter(None, map(near.add, places)):
            warn(f"the groups {warning}.")
        sizes = {key: len(own) for key, own in places.items()}
        if self._task.zeros:
            sizes = {key: self._filled(key).size for key in places}
        keys = [key for key in places if count_windows(sizes[key], horizon, self._options.windows)]
        if not keys:
            raise BadChoice(f"--horizon {horizon} needs a series with more rows than that")
        if short := [key for key in places if sizes[key] <= horizon]:
            warn(f"series of up to {counted(horizon, 'row')} are left out: {key_names(short)}.")
        return keys

    def _series(self, key: Group) -> tuple[list[Row], Series]:
        """Its rows in the order of time, as the input has them and as numbers."""
        rows: list[Any] = self._rows.rows_of(key)
        if not (clock := self._clock):
            return rows, Series.of(((n, r.x, r.y) for n, r in enumerate(rows, 1)), Series())
        rows.sort(key=lambda row: in_order(row.x[clock]))
        series = as_series(((row.x, row.y) for row in rows), clock, Series())
        return rows, series._replace(blanks=np.array(self._blanks.get(key, [])))

    def _filled(self, key: Group) -> Series:
        return with_zeros(self._series(key)[1], self._task.zeros)

    def _forecast(
        self, table: Table, keys: list[Group], output: Output | None, n_jobs: int | None
    ) -> None:
        options = self._options
        with progress_bar(wanted=options.may_show_progress()) as show:
            for key, tested in in_parts(
                self._task.backtest,
                keys,
                lambda key: (self._filled(key), options.horizon, options.windows),
                n_jobs,
                show,
                at_once=_SERIES_AT_ONCE,
                fits_each=options.windows,
            ):
                self._record(table, key, tested, output)
        if output:
            output.flush()

    def _record(
        self, table: Table, key: Group, tested: list[Tested], output: Output | None
    ) -> None:
        rows, given = self._series(key)
        series = with_zeros(given, self._task.zeros)
        ys, times = series.targets.tolist(), list[Any](self._maker.times(series))
        times = times if self._clock else list(map(int, times))
        is_given = np.isin(series.times, given.times)
        own = dict(zip(np.flatnonzero(is_given).tolist(), rows, strict=True))
        cells = dict(zip(self._by, table.key_cells(rows[0].cells, self._by), strict=True))
        self._scores.add(key, tested, ys)
        for place, cutoff, result, naive in tested if output else ():
            assert output is not None
            if (row := own.get(place)) is None:
                row = self._maker.row({**cells, table.target: "0"}, {}, times[place])
                row = row._replace(y=0.0, numbers={**row.numbers, table.target: 0.0})
            output.write(row, [times[cutoff], *forecast_values(result), naive])
        if self._picture and len(self._panels) < self._picture.n_panels:
            self._panels.append(_panel(key, times, ys, tested, self._predictor.levels))


def _panel(
    key: Group, times: list[Any], ys: list[float], tested: list[Tested], levels: tuple[float, ...]
) -> Panel:
    from river_tpmoe.plot.forecasts import Panel, Window

    windows = []
    for cutoff, group in itertools.groupby(tested, lambda row: row.cutoff):
        places, _, results, naive = zip(*group, strict=True)
        bands = {
            level: ([r.intervals[i][0] for r in results], [r.intervals[i][1] for r in results])
            for i, level in enumerate(levels)
        }
        means = [result.mean for result in results]
        windows.append(Window([times[p] for p in places], means, bands, times[cutoff], naive))
    return Panel(key_name(key), times, ys, windows)
