"""One `run`, from opening its files to its summary."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import sys
from collections.abc import Iterator
from typing import Any

import click

from river_tpmoe.cli import paths, summary
from river_tpmoe.cli.bookmark import Trail, skip_learnt
from river_tpmoe.cli.errors import DataError, explaining_table_errors
from river_tpmoe.cli.forecasters import Forecasters
from river_tpmoe.cli.interrupts import Interrupts
from river_tpmoe.cli.ledger import Ledger, Series
from river_tpmoe.cli.notices import announce_compilation, note, warn
from river_tpmoe.cli.options import Options
from river_tpmoe.cli.output import STANDARD_STREAM, Output
from river_tpmoe.cli.picture import Picture
from river_tpmoe.cli.predictor import Predictor, regressor_in
from river_tpmoe.cli.progress import progress_bar
from river_tpmoe.cli.recipe import Recipe, check_clock
from river_tpmoe.cli.scratch import History, Store
from river_tpmoe.cli.screen import Screen
from river_tpmoe.cli.shelf import Shelf
from river_tpmoe.cli.state import StateFile
from river_tpmoe.cli.validation import FORECAST_ROWS, Validation
from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.lines import Lines
from river_tpmoe.tables.notes import Notes, counted
from river_tpmoe.tables.table import Row, Table

# Fetching a model costs as much as four rows. A batch spreads that, within a bound on its memory.
_BATCH_ROWS_PER_GROUP, _BATCH_CELLS = 16, 250_000


class Job:
    """All that can be refused is refused before a file is written."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._state = StateFile(options.state) if options.state else None
        self._picture = Picture(options.plot) if options.plot else None
        self._recipe = Recipe(options.model_options, options.seed, options.time)
        self._screen = Screen(skips=options.skip_bad_rows)

    def run(self) -> None:
        options = self._options
        with explaining_table_errors(), contextlib.ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts())
            stream = stack.enter_context(options.open_input())
            options.check_files(stream, self._state)
            hints = [options.target, *(options.features or []), *(options.by or [])]
            lines = Lines(stream, options.encoding, hints, Notes(note, warn))
            table = Table(
                lines,
                options.target,
                options.features,
                by=options.by or (),
                time=self._recipe.time,
                missing=options.missing,
                decimal=options.decimal,
                date_order=options.date_order,
            )
            if options.output and options.output != STANDARD_STREAM and not lines.seekable:
                paths.check_not_piped_from("--output", options.output, lines.first_bytes)
            shelf, rows = self._fill_shelf(table, stack)
            validation, rows = self._take_up(table, shelf, rows, stack)
            try:
                self._validate(validation, rows, lines, interrupts)
                if options.horizon:
                    self._forecast(validation, interrupts)
                if validation.output:
                    validation.output.ensure_header()
            finally:
                with interrupts.deferred():
                    self._finish(validation, table)

    def _fill_shelf(self, table: Table, stack: contextlib.ExitStack) -> tuple[Shelf, Iterator[Row]]:
        """Load or make the models, and read the first row: most mistakes show there."""
        state, saved = self._state, None
        store = stack.enter_context(contextlib.closing(Store()))
        if state and os.path.exists(state.path):
            announce_compilation()  # loading runs the model
            saved = state.load(table.target, table.by, store)
            self._recipe.check_fits(regressor_in(saved), state.path)
            state.announce()
            if state.usage:
                table.resume(state.usage)
        rows = _primed(self._screen.good(table))
        if saved is None:
            announce_compilation()
        estimator = self._recipe.new_model(table.clock) if saved is None else saved
        regressor: Any = regressor_in(estimator)
        if state and saved is not None and table.clock:
            check_clock(table.clock, regressor, state.path)
        shelf = stack.enter_context(
            contextlib.closing(Shelf(regressor.clone(), store, self._equip))
        )
        if not table.by:
            shelf.add((), estimator)
        return shelf, self._screen.within(regressor.bounds, rows, table.target)

    def _equip(self, estimator: Any, alarms: bool = True) -> Predictor:
        model = Predictor(estimator, self._options.level, alarms and self._options.alarms)
        self._recipe.adapt(model.regressor)
        return model

    def _take_up(
        self, table: Table, shelf: Shelf, rows: Iterator[Row], stack: contextlib.ExitStack
    ) -> tuple[Validation, Iterator[Row]]:
        """Pass over the rows that the state has learnt, and go on with its output."""
        from river_tpmoe.estimators.layout import layout_of

        options, saved = self._options, self._state.bookmark if self._state else None
        history = stack.enter_context(contextlib.closing(History()))

        def new_ledger() -> Ledger:
            return Ledger(
                table,
                saved.series if saved else Series(),
                lambda: layout_of(shelf[()].regressor).series,
                history,
                horizon=options.horizon > 0,
                n_sketches=self._picture.n_panels if self._picture else 0,
            )

        ledger, trail, output = new_ledger(), None, None
        if saved and not options.relearn:
            rows, trail = skip_learnt(rows, saved, lambda row: ledger.add(row, None))
            ledger = ledger if trail else new_ledger()
        if options.output:
            output = Output(options.output, table, alarms=options.alarms)
            stack.callback(output.close)
            if saved and trail and output.keep(saved.output) and saved.level != options.level:
                warn(f"the rows that {options.output} already has are of --level {saved.level:g}.")
        store = stack.enter_context(contextlib.closing(Store()))
        spare = Shelf(shelf.blank, store, functools.partial(self._equip, alarms=False))
        stack.callback(spare.close)
        validation = Validation(
            table,
            shelf,
            ledger,
            Forecasters(shelf, spare, ledger),
            trail or Trail(table.target),
            level=options.level,
            output=output,
            state=self._state,
        )
        return validation, rows

    def _validate(
        self, validation: Validation, rows: Iterator[Row], lines: Lines, interrupts: Interrupts
    ) -> None:
        rows_on_screen = self._options.output == STANDARD_STREAM and sys.stdout.isatty()
        typed = self._options.file == STANDARD_STREAM and sys.stdin.isatty()
        with (
            validation.saving(self._options.save_every),
            progress_bar(lines.size, wanted=not rows_on_screen and not typed) as show,
        ):
            rows = _prepared(rows, validation) if lines.seekable else rows
            for row in rows:
                if lines.seekable and validation.shelf.would_swap(row.group):
                    size = _BATCH_ROWS_PER_GROUP * len(validation.shelf)
                    with _gathered(row, rows, min(size, _BATCH_CELLS // len(row.cells))) as batch:
                        validation.step_by_group(
                            batch, interrupts, lambda n_rows: show(n_rows, lines.bytes_done)
                        )
                    continue
                try:
                    with interrupts.deferred(may_block=True):
                        validation.step(row)
                except BadRow as problem:
                    self._screen.reject(problem)
                show(validation.n_rows, lines.bytes_done)

    def _forecast(self, validation: Validation, interrupts: Interrupts) -> None:
        if not (validation.output or self._picture):
            warn("--horizon adds rows to --output and --plot, and neither is given.")
            return
        with interrupts.deferred():
            validation.ledger.settle()
            validation.save()  # thousands of groups take minutes to forecast
        validation.forecast(self._options.horizon)

    def _finish(self, validation: Validation, table: Table) -> None:
        """Keep what there is, however the run ended. The state comes first."""
        ledger = validation.ledger
        try:
            ledger.settle()
            validation.save()
        finally:
            self._report(validation, table)
        if self._picture and ledger.sketches:
            piped = self._options.file == STANDARD_STREAM
            self._picture.save(
                {summary.group_name(key): sketch for key, sketch in ledger.sketches.items()},
                ledger.structure,
                n_series=len(ledger.seen),
                level=self._options.level,
                title="standard input" if piped else click.format_filename(self._options.file.name),
                ylabel=table.target,
            )
        elif self._picture:
            warn(f"there is no row to draw, so {self._picture.path} is not written.")

    def _report(self, validation: Validation, table: Table) -> None:
        ledger, n_rows, n_learnt = validation.ledger, validation.n_rows, validation.n_learnt
        summary.report_series(ledger)
        summary.report_rows(n_rows, n_learnt, ledger.pooled.count, self._screen.n_skipped)
        summary.report_scores(ledger, self._options.level, by_group=bool(table.by))
        if self._options.alarms:
            summary.report_alarms(ledger, table.target)
        if self._state and validation.n_saved:
            total = counted(self._state.n_loaded + validation.n_saved, "row")
            note(f"Saved {self._state.path}, which has learnt {total}.")


def _primed(rows: Iterator[Row]) -> Iterator[Row]:
    first = next(rows, None)
    if first is None:
        raise DataError("the input has a header but no usable rows")
    return itertools.chain([first], rows)


def _prepared(rows: Iterator[Row], validation: Validation) -> Iterator[Row]:
    """The same rows, read ahead wherever they have no target."""
    for is_asked, run in itertools.groupby(rows, lambda row: row.y is None):
        yield from _in_batches(run, validation) if is_asked else run  # noqa: B031


def _in_batches(rows: Iterator[Row], validation: Validation) -> Iterator[Row]:
    for row in rows:
        if validation.shelf.would_swap(row.group):
            yield row
            continue
        with _gathered(row, rows, FORECAST_ROWS) as batch:
            validation.prepare(batch)
            yield from batch


@contextlib.contextmanager
def _gathered(first: Row, rows: Iterator[Row], size: int) -> Iterator[list[Row]]:
    """Give up to `size` rows. An error in reading one waits until those before it are done."""
    batch = [first]
    try:
        for row in itertools.islice(rows, size - 1):
            batch.append(row)
    except Exception:
        yield batch
        raise
    yield batch
