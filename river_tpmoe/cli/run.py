"""`river-tpmoe run`: its options."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from river_tpmoe.cli import file_options as shared
from river_tpmoe.cli.errors import abandon, explaining_errors
from river_tpmoe.cli.notices import note
from river_tpmoe.runs.interrupts import Stopped
from river_tpmoe.runs.options import DEFAULT_LEVEL, STANDARD_STREAM, RunOptions

_A_DAY = 86_400


def _named_file(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.name in ("", "-"):
        raise click.BadParameter("expected the name of a file")
    return path


def _seconds(_: click.Context, __: click.Parameter, value: float) -> float:
    if not 0 < value <= _A_DAY:
        raise click.BadParameter(f"expected a number of seconds above 0 and up to {_A_DAY}")
    return value


@click.command()
@shared.columns
@click.option(
    "--horizon",
    metavar="N",
    type=click.IntRange(0, shared.LONGEST_HORIZON),
    default=0,
    help="Forecast N rows beyond the end of each series, in --output and --plot.",
)
@shared.totals
@click.option(
    "--alarms",
    is_flag=True,
    help="List the incidents, and add anomaly_score and alarm to --output.",
)
@shared.results(levels=(DEFAULT_LEVEL,))
@shared.model
@click.option(
    "--state",
    metavar="FILE",
    type=shared.FILE,
    callback=_named_file,
    help="Resume the model from this file if it exists, and save it there. If the input starts "
    "with the rows of the last run, they are skipped.",
)
@click.option(
    "--save-every",
    metavar="SECONDS",
    default=10.0,
    show_default=True,
    callback=_seconds,
    help="How often --state is saved during the run.",
)
@click.option("--relearn", is_flag=True, help="Learn even the rows that --state has learnt.")
@shared.spellings
@click.pass_context
def run(ctx: click.Context, /, **options: Any) -> None:
    """Predict each row of a file, then learn from it.

    FILE is CSV, TSV or JSON Lines, gzipped or not; Parquet; a workbook; or - for standard input. A
    row with an empty target is predicted and not learnt. The scores go to standard error.

    \b
      river-tpmoe run sales.csv --target units --output predictions.csv --plot sales.png
      river-tpmoe run sales.csv --target units --by store --horizon 28 --alarms --output out.csv
      tail -n +1 -f log.csv | river-tpmoe run - --target load --output - --state load.tpmoe
    """
    from river_tpmoe.runs.job import Job

    try:
        with explaining_errors():
            Job(RunOptions(**options)).run()
    except Stopped as stop:
        with contextlib.suppress(OSError):  # the terminal may be gone
            note(f"Stopped by {stop.signal.name}.")
        if options["output"] == STANDARD_STREAM:
            abandon(sys.stdout)
        ctx.exit(128 + stop.signal)
