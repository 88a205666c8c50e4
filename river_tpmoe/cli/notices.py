"""What commands say on standard error, so that standard output holds only results."""

from __future__ import annotations

import logging
import sys

import click

from river_tpmoe.runs import notices
from river_tpmoe.runs.notices import announce_compilation as announce_compilation
from river_tpmoe.runs.notices import note as note


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # `err=True` would go around the progress bar, which stands in for `sys.stderr`.
        if sys.stderr is not None:
            prefix = "Warning: " if record.levelno >= logging.WARNING else ""
            click.echo(prefix + record.getMessage(), file=sys.stderr)


notices.log.addHandler(_Printer())
notices.log.setLevel(logging.INFO)
notices.log.propagate = False
