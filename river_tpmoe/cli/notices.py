"""What commands say on standard error, so that standard output holds only results."""

from __future__ import annotations

import logging
import sys

import click

from river_tpmoe.files.notes import log
from river_tpmoe.files.notes import note as note
from river_tpmoe.runs.notices import announce_compilation as announce_compilation


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # `err=True` would go around the progress bar, which stands in for `sys.stderr`.
        if sys.stderr is not None:
            prefix = "Warning: " if record.levelno >= logging.WARNING else ""
            click.echo(prefix + record.getMessage(), file=sys.stderr)


log.addHandler(_Printer())
log.setLevel(logging.INFO)
log.propagate = False
