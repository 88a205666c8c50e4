"""The input of a run or a backtest: its table, and its rows with their holidays."""

from __future__ import annotations

import contextlib
import datetime as dt
import itertools
from collections.abc import Iterator
from pathlib import Path

from river_tpmoe.files.choices import Choices, Missing
from river_tpmoe.files.errors import BadChoice, BadInput, Unavailable
from river_tpmoe.files.output.base import STANDARD_STREAM
from river_tpmoe.files.table import Row, Table
from river_tpmoe.panel import holidays
from river_tpmoe.runs import paths
from river_tpmoe.runs.locking import locked
from river_tpmoe.runs.options import Options


def open_table(
    options: Options, time: str | None, stack: contextlib.ExitStack, state: Path | None = None
) -> Table:
    """Check the files, and read the input's header. `time` names the clock."""
    stream = stack.enter_context(options.open_input())
    options.check_files(stream, state)
    if state:
        stack.enter_context(locked(state))
    choices = Choices(
        options.targets,
        options.features,
        options.by or (),
        time.split(",") if time else (),
        Missing(options.na),
        options.decimal,
        options.date_order,
        options.encoding,
        options.sheet,
    )
    table = Table(stream, choices)
    lines = table.source.lines
    if options.output and options.output != STANDARD_STREAM and lines and not lines.seekable:
        paths.check_not_piped_from("--output", options.output, lines.first_bytes)
    return table


def read_first(rows: Iterator[Row]) -> Iterator[Row]:
    """The same rows, of which the first is read now: most mistakes show there."""
    first = next(rows, None)
    if first is None:
        raise BadInput("the input has a header but no usable rows")
    return itertools.chain([first], rows)


def with_holidays(rows: Iterator[Row], table: Table, code: str | None) -> Iterator[Row]:
    """Give each row the holiday of its date: that of `--time`, or else its first."""
    if code is None:
        return rows
    try:
        holidays.check_code(code)
    except ValueError as error:
        raise BadChoice(f"--holidays: {error}") from None
    except ModuleNotFoundError as error:
        raise Unavailable(str(error)) from None
    return _with_holidays(rows, table, code)


def _with_holidays(rows: Iterator[Row], table: Table, code: str) -> Iterator[Row]:
    name = None
    for row in rows:
        if name is None:
            dates = [name for name, value in row.x.items() if isinstance(value, dt.datetime)]
            name = table.clock if table.clock in dates else next(iter(dates), None)
            if name is None and not table.selection.usage().awaited:
                raise BadChoice(
                    "--holidays needs a column of dates among the features: add it to --features, "
                    "and write its cells like 2024-01-31"
                )
        yield row._replace(x=holidays.with_holiday(row.x, row.x.get(name or ""), code))
