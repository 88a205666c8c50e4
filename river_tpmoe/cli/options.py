"""The options of `run`, and the checks of its files that need no row."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import sys
from pathlib import Path
from typing import Any, cast

from river_tpmoe.cli import paths
from river_tpmoe.cli.errors import UsageError, explaining_os_errors
from river_tpmoe.cli.notices import note
from river_tpmoe.cli.output import STANDARD_STREAM, check_format
from river_tpmoe.cli.state import StateFile


@dataclasses.dataclass(frozen=True)
class Options:
    file: Path
    target: str
    features: list[str] | None
    by: list[str] | None
    time: str | None
    horizon: int
    alarms: bool
    level: float
    output: Path | None
    plot: Path | None
    state: Path | None
    seed: int | None
    model_options: dict[str, Any]
    save_every: float
    relearn: bool
    skip_bad_rows: bool
    missing: tuple[str, ...]
    date_order: str | None
    decimal: str | None
    encoding: str | None

    def open_input(self) -> contextlib.AbstractContextManager[io.BufferedIOBase]:
        if self.file != STANDARD_STREAM:
            with explaining_os_errors(f"read {self.file}"):
                return open(self.file, "rb")
        if sys.stdin is None:
            raise UsageError("standard input is closed")
        if sys.stdin.isatty():
            note("Reading rows from the keyboard: a header first, and Ctrl-D to end.")
        return contextlib.nullcontext(cast(io.BufferedIOBase, sys.stdin.buffer))

    def check_files(self, stream: io.BufferedIOBase, state: StateFile | None) -> None:
        if self.output == STANDARD_STREAM and sys.stdout is None:
            raise UsageError("standard output is closed")
        if self.output and self.output != STANDARD_STREAM:
            check_format(self.output)
            paths.check_writable("--output", self.output)
        if state:
            paths.check_writable("--state", state.path, replaced=True)
        paths.check_distinct(
            {
                "the input": stream,
                "--state": self.state,
                "the bookmark of --state": state.bookmark_path if state else None,
                "--output": sys.stdout if self.output == STANDARD_STREAM else self.output,
                "--plot": self.plot,
            }
        )
