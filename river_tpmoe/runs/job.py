"""One `run`, from opening its files to its summary."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator
from typing import Any

from river_tpmoe.files.bookmark.keeper import BookmarkKeeper, skip_learnt
from river_tpmoe.files.notes import counted, note, warn
from river_tpmoe.files.output import open_output
from river_tpmoe.files.table import Row, Table
from river_tpmoe.panel import totals
from river_tpmoe.panel.models import KeyedModels
from river_tpmoe.panel.names import key_name
from river_tpmoe.panel.predictor import Entry, Predictor, read_levels
from river_tpmoe.panel.scratch import ScratchStore
from river_tpmoe.runs import source, summary
from river_tpmoe.runs.bad_rows import BadRows
from river_tpmoe.runs.batch import Batch
from river_tpmoe.runs.feeding import Feeder
from river_tpmoe.runs.horizon import write_horizon
from river_tpmoe.runs.interrupts import Interrupts
from river_tpmoe.runs.model_options import ModelOptions, check_clock
from river_tpmoe.runs.notices import announce_compilation
from river_tpmoe.runs.options import STANDARD_STREAM, RunOptions
from river_tpmoe.runs.overlap import Overlap, latest_times
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.planned import with_plans
from river_tpmoe.runs.series import SavedSeries
from river_tpmoe.runs.state import StateFile, regressor_in
from river_tpmoe.runs.tracker import Tracker
from river_tpmoe.runs.validation import Validation, added_columns
from river_tpmoe.runtime.progress import progress_bar


class Job:
    """All that can be refused is refused before a file is written."""

    def __init__(self, options: RunOptions) -> None:
        self._options, self._holidays = options, options.holidays
        totals.check_horizon(options.horizon * options.has_totals)
        self._state = StateFile(options.state) if options.state else None
        self._picture = Picture(options.plot) if options.plot else None
        self._model_options = ModelOptions(options.model_options, options.seed, options.time)
        self._bad_rows = BadRows(skips=options.skip_bad_rows)
        self._overlap: Overlap | None = None
        self._series: SavedSeries | None = None  # that the state had learnt
        self._predictor = Predictor(read_levels(options.levels), options.alarms, scores=True)

    def run(self) -> None:
        options = self._options
        with contextlib.ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts())
            table = source.open_table(options, self._model_options.time, stack, options.state)
            store = stack.enter_context(contextlib.closing(ScratchStore()))
            models, rows = self._open_models(table, store)
            stack.callback(models.clear)
            validation, rows = self._resume(table, models, rows, stack)
            is_shown = options.output or options.plot
            if is_shown and table.source.is_file and options.file != STANDARD_STREAM:
                rows = with_plans(rows, validation, options, lambda: self._read_whole(models))
            try:
                self._validate(validation, rows, interrupts)
                if options.horizon:
                    self._forecast(validation, interrupts)
                if validation.output:
                    validation.output.ensure_header()
            finally:
                with interrupts.deferred():
                    self._finish(validation, table)

    def _read_whole(self, models: KeyedModels) -> Tracker:
        """Read the file once more, and predict nothing."""
        with contextlib.ExitStack() as stack:
            table = source.open_table(self._options, self._model_options.time, stack)
            if self._state and self._state.usage:
                table.selection.resume(self._state.usage)
            tracker, bad_rows = Tracker(table, models, self._series), BadRows(skips=True)
            for row in bad_rows.within(models.blank.bounds, bad_rows.good(table), table.target):
                tracker.add(row)
            tracker.finish()
        return tracker

    def _open_models(self, table: Table, store: ScratchStore) -> tuple[KeyedModels, Iterator[Row]]:
        """Load or make the models, and read the first row."""
        state, saved = self._state, None
        if state and os.path.exists(state.path):
            announce_compilation()  # loading runs the model
            saved = state.load(table.target, table.by, store)
            self._model_options.check_fits(regressor_in(saved), state.path)
            self._holidays = state.choose_holidays(self._holidays)
            state.announce()
            if state.usage:
                table.selection.resume(state.usage)
        rows = source.with_holidays(self._bad_rows.good(table), table, self._holidays)
        rows = source.read_first(rows)
        if saved is None:
            announce_compilation()
        estimator = self._model_options.new_model(table.clock) if saved is None else saved
        regressor: Any = regressor_in(estimator)
        if state and saved is not None and table.clock:
            check_clock(table.clock, regressor, state.path)
        self._model_options.adapt(regressor)
        models = KeyedModels(regressor.clone(), store, keeps_rows=state is not None)
        if not table.by:
            models.add((), Entry(estimator))
        return models, self._bad_rows.within(regressor.bounds, rows, table.target)

    def _resume(
        self, table: Table, models: KeyedModels, rows: Iterator[Row], stack: contextlib.ExitStack
    ) -> tuple[Validation, Iterator[Row]]:
        """Pass over the rows that the state has learnt, and go on with its output."""
        options, saved = self._options, self._state.bookmark if self._state else None
        series = SavedSeries.from_plain(saved.series) if saved else SavedSeries()
        self._series = series if self._state and self._state.n_loaded else None
        is_named = models.blank.clock == series.structure.clock
        latest = {} if options.relearn else latest_times(series, is_named)
        new_tracker = functools.partial(
            Tracker,
            table,
            models,
            self._series,
            keeps_rows=bool(options.horizon),
            n_plotted=self._picture.n_panels if self._picture else 0,
        )
        tracker, keeper, output, is_same_file = new_tracker(), None, None, False
        if saved and not options.relearn:
            held = stack.enter_context(contextlib.closing(Batch()))

            def visit(row: Row) -> None:
                tracker.add(row)
                if latest:
                    held.add(row)

            visited = (lambda: (row for row, _ in held)) if latest else None
            rows, keeper, is_same_file = skip_learnt(table, rows, saved, visit, visited)
            tracker = tracker if keeper else new_tracker()
        if options.output:
            output = open_output(options.output, table, added_columns(self._predictor))
            stack.callback(output.close)
            level = self._predictor.levels[-1]
            if saved and is_same_file and output.keep(saved.output) and saved.level != level:
                warn(f"the rows that {options.output} already has are of --level {saved.level:g}.")
        validation = Validation(
            table,
            self._predictor,
            models,
            tracker,
            keeper or BookmarkKeeper(table.target),
            self._holidays,
            output,
            self._state,
        )
        self._overlap = Overlap(validation, series, latest) if latest else None
        return validation, self._overlap.marked(rows, is_same_file) if self._overlap else rows

    def _validate(
        self, validation: Validation, rows: Iterator[Row], interrupts: Interrupts
    ) -> None:
        origin = validation.table.source
        with (
            validation.saving(self._options.save_every),
            progress_bar(wanted=self._options.may_show_progress(), delay=0.0) as bar,
        ):

            def show(n_done: int, n_read: int) -> None:
                read = origin.share_read()
                bar(f"{n_done:,} rows", read and read * n_done / max(n_read, 1))

            Feeder(validation, self._bad_rows, interrupts, show).feed(rows, is_file=origin.is_file)

    def _forecast(self, validation: Validation, interrupts: Interrupts) -> None:
        if not (validation.output or self._picture):
            warn("--horizon adds rows to --output and --plot, and neither is given.")
            return
        with interrupts.deferred():
            validation.tracker.finish()
            validation.save()  # thousands of groups take a while to forecast
        with progress_bar(wanted=self._options.may_show_progress()) as show:
            write_horizon(validation, self._options, show, self._picture)

    def _finish(self, validation: Validation, table: Table) -> None:
        """Keep what there is, however the run ended."""
        tracker = validation.tracker
        try:
            tracker.finish()
            validation.save()
        finally:
            self._report(validation, table)
        if self._options.has_totals:
            return
        if self._picture and tracker.plotted:
            self._picture.save(
                {key_name(key): points for key, points in tracker.plotted.items()},
                tracker.structure,
                n_series=len(tracker.seen),
                level=self._predictor.levels[-1],
                title=self._options.title,
                ylabel=table.target,
            )
        elif self._picture:
            warn(f"there is no row to draw, so {self._picture.path} is not written.")

    def _report(self, validation: Validation, table: Table) -> None:
        tracker, n_rows, n_learnt = validation.tracker, validation.n_rows, validation.n_learnt
        if self._overlap:
            self._overlap.report()
        summary.report_series(tracker)
        summary.report_rows(n_rows, n_learnt, tracker.pooled.count, self._bad_rows.n_skipped)
        summary.report_scores(tracker, self._predictor.levels, by_group=bool(table.by))
        if self._options.alarms:
            summary.report_alarms(tracker, table.target)
        if self._state and (validation.n_saved or validation.n_corrected):
            total = counted(self._state.n_loaded + validation.n_saved, "row")
            note(f"Saved {self._state.path}, which has learnt {total}.")
