"""The options of a run and of a backtest, and the checks of their files that need no row."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import sys
from pathlib import Path
from typing import Any, Literal, cast

from river_tpmoe.files.errors import BadChoice, explaining_os_errors
from river_tpmoe.files.notes import note
from river_tpmoe.files.output import check_format
from river_tpmoe.files.output.base import STANDARD_STREAM as STANDARD_STREAM
from river_tpmoe.runs import paths

DEFAULT_SEED = 0
DEFAULT_LEVEL = 0.95


@dataclasses.dataclass(frozen=True)
class Options:
    """Those that the two have in common."""

    file: Path
    targets: tuple[str, ...]
    features: list[str] | None
    by: list[str] | None
    time: str | None
    horizon: int
    cumulative: bool
    sum_by: list[str] | None
    holidays: str | None
    levels: tuple[float, ...]
    output: Path | None
    plot: Path | None
    seed: int | None
    model_options: dict[str, Any]
    skip_bad_rows: bool
    na: tuple[str, ...]
    missing: Literal["auto", 0] | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None

    def __post_init__(self) -> None:
        if self.has_totals and not self.horizon:
            raise BadChoice("--cumulative and --sum-by need --horizon")

    @property
    def has_totals(self) -> bool:
        return self.cumulative or self.sum_by is not None

    def open_input(self) -> contextlib.AbstractContextManager[io.BufferedIOBase]:
        if self.file != STANDARD_STREAM:
            with explaining_os_errors(f"read {self.file}"):
                return open(self.file, "rb")
        if sys.stdin is None:
            raise BadChoice("standard input is closed")
        if sys.stdin.isatty():
            note("Reading rows from the keyboard: a header first, and Ctrl-D to end.")
        return contextlib.nullcontext(cast(io.BufferedIOBase, sys.stdin.buffer))

    def check_files(self, stream: io.BufferedIOBase, state: Path | None) -> None:
        if self.output == STANDARD_STREAM and sys.stdout is None:
            raise BadChoice("standard output is closed")
        if self.output and self.output != STANDARD_STREAM:
            check_format(self.output)
            paths.check_writable("--output", self.output)
        if state:
            paths.check_writable("--state", state, replaced=True)
        paths.check_distinct(
            {
                "the input": stream,
                "--state": state,
                "the bookmark of --state": paths.bookmark_of(state) if state else None,
                "--output": sys.stdout if self.output == STANDARD_STREAM else self.output,
                "--plot": self.plot,
            }
        )

    @property
    def title(self) -> str:
        """The input's name, for a picture."""
        name = self.file.name.encode("utf-8", "replace").decode()
        return "standard input" if self.file == STANDARD_STREAM else name

    def may_show_progress(self) -> bool:
        """Not while rows are typed on the terminal, or written to it."""
        is_written = self.output == STANDARD_STREAM and sys.stdout.isatty()
        return not is_written and not (self.file == STANDARD_STREAM and sys.stdin.isatty())


@dataclasses.dataclass(frozen=True)
class RunOptions(Options):
    alarms: bool
    state: Path | None
    save_every: float
    relearn: bool


@dataclasses.dataclass(frozen=True)
class BacktestOptions(Options):
    windows: int
