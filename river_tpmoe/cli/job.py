"""One `run`, from opening its files to its summary."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import click

import river_tpmoe
from river_tpmoe.cli import paths
from river_tpmoe.cli.bookmark import Trail, skip_learnt
from river_tpmoe.cli.errors import (
    DataError,
    UsageError,
    explaining_os_errors,
    explaining_table_errors,
)
from river_tpmoe.cli.interrupts import Interrupts
from river_tpmoe.cli.notices import announce_compilation, note, warn
from river_tpmoe.cli.output import STANDARD_STREAM, Output, check_format
from river_tpmoe.cli.picture import Picture
from river_tpmoe.cli.progress import progress_bar
from river_tpmoe.cli.state import StateFile
from river_tpmoe.cli.validation import Validation
from river_tpmoe.tables.cells import fold
from river_tpmoe.tables.errors import BadRow
from river_tpmoe.tables.lines import Lines
from river_tpmoe.tables.notes import Notes, listed
from river_tpmoe.tables.table import Row, Table

DEFAULT_SEED = 0


@dataclasses.dataclass(frozen=True)
class Options:
    file: Path
    target: str
    features: list[str] | None
    output: Path | None
    plot: Path | None
    state: Path | None
    seed: int | None
    save_every: float
    relearn: bool
    skip_bad_rows: bool
    date_order: str | None
    decimal: str | None
    encoding: str | None


class Job:
    """All that can be refused is refused before the model loads, which takes seconds."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._state = StateFile(options.state) if options.state else None
        self._picture = Picture(options.plot) if options.plot else None
        self._n_bad = 0

    def run(self) -> None:
        options = self._options
        with explaining_table_errors(), contextlib.ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts())
            stream = stack.enter_context(self._open_input())
            self._check_files(stream)
            hints = [options.target, *(options.features or [])]
            lines = Lines(stream, options.encoding, hints, Notes(note, warn))
            table = Table(
                lines,
                options.target,
                options.features,
                decimal=options.decimal,
                date_order=options.date_order,
            )
            if options.output and options.output != STANDARD_STREAM and not lines.seekable:
                paths.check_not_piped_from("--output", options.output, lines.first_bytes)
            validation, rows, output = self._prepare(table, stack)
            try:
                self._validate(validation, rows, lines, interrupts)
                if output:
                    output.ensure_header()
            finally:
                with interrupts.deferred():
                    self._finish(validation, table)

    def _open_input(self) -> contextlib.AbstractContextManager[io.BufferedIOBase]:
        if self._options.file != STANDARD_STREAM:
            with explaining_os_errors(f"read {self._options.file}"):
                return open(self._options.file, "rb")
        if sys.stdin is None:
            raise UsageError("standard input is closed")
        if sys.stdin.isatty():
            note("Reading rows from the keyboard: a header first, and Ctrl-D to end.")
        return contextlib.nullcontext(cast(io.BufferedIOBase, sys.stdin.buffer))

    def _check_files(self, stream: io.BufferedIOBase) -> None:
        output = self._options.output
        if output == STANDARD_STREAM and sys.stdout is None:
            raise UsageError("standard output is closed")
        if output and output != STANDARD_STREAM:
            check_format(output)
            paths.check_writable("--output", output)
        if self._state:
            paths.check_writable("--state", self._state.path, replaced=True)
        paths.check_distinct(
            {
                "the input": stream,
                "--state": self._options.state,
                "the bookmark of --state": self._state.bookmark_path if self._state else None,
                "--output": sys.stdout if output == STANDARD_STREAM else output,
                "--plot": self._options.plot,
            }
        )

    def _prepare(
        self, table: Table, stack: contextlib.ExitStack
    ) -> tuple[Validation, Iterator[Row], Output | None]:
        """Load or make the model, and pass over the rows that it has learnt."""
        options, state = self._options, self._state
        rows = _primed(self._good_rows(table))
        announce_compilation()
        model = state.load(table.target, options.seed) if state else None
        if model is None:
            seed = DEFAULT_SEED if options.seed is None else options.seed
            model = river_tpmoe.TPMoERegressor(seed=seed)
        stack.enter_context(model)

        saved, trail = state.bookmark if state else None, None
        if saved:
            rows = _respelled(rows, saved.features, table.names)
            if not options.relearn:
                rows, trail = skip_learnt(rows, saved)
        output = None
        if options.output:
            output = Output(options.output, table, saved.output if saved and trail else None)
            stack.callback(output.close)
        trail = trail or Trail(table.target, saved.features if saved else [])
        validation = Validation(model, trail, output=output, picture=self._picture, state=state)
        return validation, rows, output

    def _good_rows(self, table: Table) -> Iterator[Row]:
        for row in table:
            if isinstance(row, BadRow):
                self._reject(row)
            else:
                yield row

    def _reject(self, problem: BadRow) -> None:
        if not self._options.skip_bad_rows:
            raise DataError(f"{problem}. Fix the row, or pass --skip-bad-rows.")
        self._n_bad += 1
        warn(f"skipped {problem}.")

    def _validate(
        self, validation: Validation, rows: Iterator[Row], lines: Lines, interrupts: Interrupts
    ) -> None:
        rows_on_screen = self._options.output == STANDARD_STREAM and sys.stdout.isatty()
        typed = self._options.file == STANDARD_STREAM and sys.stdin.isatty()
        with (
            validation.saving(self._options.save_every),
            progress_bar(lines.size, wanted=not rows_on_screen and not typed) as advance,
        ):
            for row in rows:
                try:
                    with interrupts.deferred(may_block=True):
                        validation.step(row)
                except BadRow as problem:
                    self._reject(problem)
                advance(validation.n_rows, lines.bytes_done)

    def _finish(self, validation: Validation, table: Table) -> None:
        """Keep what there is, however the run ended. The state comes first."""
        try:
            validation.save()
        finally:
            validation.report(self._n_bad)
        if self._picture and self._picture.points:
            piped = self._options.file == STANDARD_STREAM
            title = "standard input" if piped else click.format_filename(self._options.file.name)
            self._picture.save(validation.model, title=title, ylabel=table.target)
            note(f"Wrote {self._picture.path}.")
        elif self._picture:
            warn(f"there is no row to draw, so {self._picture.path} is not written.")


def _primed(rows: Iterator[Row]) -> Iterator[Row]:
    """Read the first row now: most mistakes show there."""
    first = next(rows, None)
    if first is None:
        raise DataError("the input has a header but no usable rows")
    return itertools.chain([first], rows)


def _respelled(rows: Iterator[Row], known: list[str], columns: list[str]) -> Iterator[Row]:
    """Give features the names that the saved model knows them by, whatever their letter case."""
    spellings = {fold(name): name for name in known}
    renamed = {
        name: old
        for name in columns
        if (old := spellings.get(fold(name))) is not None and old not in columns
    }
    if gone := [name for name in known if name not in columns and name not in renamed.values()]:
        warn(
            f"the state has features that this input lacks: {listed(gone)}. They count as missing."
        )
    for row in rows:
        yield row._replace(x={renamed.get(name, name): value for name, value in row.x.items()})
