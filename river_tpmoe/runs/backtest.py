"""One `backtest`: forecast each series of a file from past cutoffs, and score the forecasts."""

from __future__ import annotations

import contextlib
import datetime as dt
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from river_tpmoe.files.cells import as_label
from river_tpmoe.files.notes import counted, listed, quoted
from river_tpmoe.files.output import open_output
from river_tpmoe.files.output.base import Output
from river_tpmoe.files.table import Group, Row, Table
from river_tpmoe.keyed.backtest import Backtest, Tested, forecast_columns, forecast_values
from river_tpmoe.keyed.counting import Counter
from river_tpmoe.keyed.models import KeyedModels, choose_processes
from river_tpmoe.keyed.names import NearKeys, key_name, key_names
from river_tpmoe.keyed.predictor import Predictor, read_levels
from river_tpmoe.keyed.summary import BacktestScores
from river_tpmoe.keyed.times import in_order
from river_tpmoe.runs import source
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.errors import BadChoice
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
        predictor = Predictor(read_levels(options.levels), medians=True)
        self._test = Backtest(predictor, options.horizon, options.windows)
        self._scores = BacktestScores(predictor.levels)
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
            bounds = self._model_options.new_model(None).bounds
            rows = (r for r in self._bad_rows.within(bounds, rows, table.target) if r.y is not None)
            self._rows = stack.enter_context(contextlib.closing(Batch()))
            by = self._read(table, rows)
            keys, output = self._choose_series(), None
            if options.output:
                added = ["cutoff", *forecast_columns(self._test.predictor.levels), "naive"]
                output = open_output(options.output, table, added)
                stack.callback(output.close)
            self._forecast(table, keys, output)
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
        structure = find_structure(sample, table.clock, None if table.by else ())
        by, self._clock = table.by or list(map(table.column_of, structure.series)), structure.clock
        if by and not table.by:
            note(f"The rows form series, told apart by {listed(by)}. Each gets its own model.")
        n_undated = 0
        for row in itertools.chain(sample, rows):
            if self._clock and not isinstance(row.x.get(self._clock), float | dt.datetime):
                n_undated += 1
                continue
            self._rows.add(row._replace(group=tuple(map(as_label, table.key_cells(row.cells, by)))))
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
        keys = [key for key in places if self._test.count_windows(len(places[key]))]
        if not keys:
            raise BadChoice(f"--horizon {horizon} needs a series with more rows than that")
        if short := [key for key in places if len(places[key]) <= horizon]:
            warn(f"series of up to {counted(horizon, 'row')} are left out: {key_names(short)}.")
        return keys

    def _series(self, key: Group) -> list[Row]:
        rows, clock = self._rows.rows_of(key), self._clock
        return sorted(rows, key=lambda row: in_order(row.x[clock])) if clock else rows  # type: ignore[arg-type]

    def _forecast(self, table: Table, keys: list[Group], output: Output | None) -> None:
        first = self._rows.rows_of(keys[0])[0].x.get(self._clock or "")
        clock = self._clock if isinstance(first, dt.datetime) else table.clock
        models, places = KeyedModels(self._model_options.new_model(clock), {}), self._rows.places
        processes = choose_processes(models.blank.n_jobs, len(keys), self._rows.n_rows)
        found: dict[Group, list[Tested]] = {}
        with progress_bar(wanted=self._options.may_show_progress()) as show:
            counter = Counter(show, len(keys), sum(len(places[key]) for key in keys))

            def arguments(key: Group) -> tuple[Any, ...]:
                rows = self._series(key)
                return [row.x for row in rows], [row.y for row in rows], counter

            def take(key: Group, tested: list[Tested]) -> None:
                found[key] = tested
                counter.finish_series(len(places[key]))

            for start in range(0, len(keys), _SERIES_AT_ONCE):
                part = keys[start : start + _SERIES_AT_ONCE]
                models.map(self._test.run, part, arguments, take, processes)
                for key in part:
                    self._record(key, found.pop(key), output)
        if output:
            output.flush()

    def _record(self, key: Group, tested: list[Tested], output: Output | None) -> None:
        rows = self._series(key)
        ys: list[Any] = [row.y for row in rows]
        times: list[Any] = [r.x[self._clock] if self._clock else n for n, r in enumerate(rows, 1)]
        self._scores.add(key, tested, ys)
        for place, cutoff, result, naive in tested if output else ():
            assert output is not None
            output.write(rows[place], [times[cutoff], *forecast_values(result), naive])
        if self._picture and len(self._panels) < self._picture.n_panels:
            self._panels.append(_panel(key, times, ys, tested, self._test.predictor.levels))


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
