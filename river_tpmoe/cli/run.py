"""`river-tpmoe run`: its options."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from river_tpmoe.cli.errors import abandon
from river_tpmoe.cli.interrupts import Stopped
from river_tpmoe.cli.job import Job
from river_tpmoe.cli.model_options import model_option
from river_tpmoe.cli.notices import note
from river_tpmoe.cli.options import Options
from river_tpmoe.cli.output import STANDARD_STREAM
from river_tpmoe.cli.predictor import DEFAULT_LEVEL, DEFAULT_SEED
from river_tpmoe.tables.cells import DATE_ORDERS, DECIMAL_MARKS

_FILE = click.Path(dir_okay=False, readable=False, path_type=Path)
_FILE_OR_DASH = click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path)
_A_DAY = 86_400
_LONGEST_HORIZON = 1_000_000


def _names(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    return ",".join(values).split(",") if values else None


def _named_file(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.name in ("", "-"):
        raise click.BadParameter("expected the name of a file")
    return path


def _seconds(_: click.Context, __: click.Parameter, value: float) -> float:
    if not 0 < value <= _A_DAY:
        raise click.BadParameter(f"expected a number of seconds above 0 and up to {_A_DAY}")
    return value


def _level(_: click.Context, __: click.Parameter, value: float) -> float:
    if not 0 < value < 1:
        raise click.BadParameter("expected a share above 0 and below 1, such as 0.8 for 80%")
    return value


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name!r} is not an encoding; try cp1252 or utf-16") from None
    return name


@click.command()
@click.argument("file", type=_FILE_OR_DASH)
@click.option(
    "--target",
    required=True,
    metavar="COLUMN",
    help="The column to predict: its name in any letter case, or words that only its name has.",
)
@click.option(
    "--features",
    metavar="A,B",
    multiple=True,
    callback=_names,
    help="The columns to predict from.  [default: all other columns of numbers, dates or "
    "categories]",
)
@click.option(
    "--by",
    metavar="A,B",
    multiple=True,
    callback=_names,
    help="The columns that name a series, such as a store. Each gets its own model and scores.",
)
@click.option(
    "--time",
    metavar="COLUMN",
    help="The column that tells the time.  [default: a date, or a number that rises]",
)
@click.option(
    "--horizon",
    metavar="N",
    type=click.IntRange(0, _LONGEST_HORIZON),
    default=0,
    help="Forecast N rows beyond the end of each series, in --output and --plot.",
)
@click.option(
    "--alarms",
    is_flag=True,
    help="List the incidents, and add anomaly_score and alarm to --output.",
)
@click.option(
    "--level",
    metavar="SHARE",
    default=DEFAULT_LEVEL,
    show_default=True,
    callback=_level,
    help="The probability that the interval holds.",
)
@click.option(
    "--output",
    metavar="OUT.csv",
    type=_FILE_OR_DASH,
    help="Write each row with its prediction and interval. Also .tsv, .jsonl, or - for standard "
    "output.",
)
@click.option("--plot", metavar="OUT.png", type=_FILE, help="Draw the run. Also .svg or .pdf.")
@click.option(
    "--state",
    metavar="FILE",
    type=_FILE,
    callback=_named_file,
    help="Resume the model from this file if it exists, and save it there. If the input starts "
    "with the rows of the last run, they are skipped.",
)
@click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(0, 2**63 - 1),
    help=f"The seed of a new model.  [default: {DEFAULT_SEED}]",
)
@model_option(
    help="An argument of TPMoERegressor, such as period=7 or bounds=[0,null]. Repeatable.",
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
@click.option("--skip-bad-rows", is_flag=True, help="Report a bad row and go on, without stopping.")
@click.option(
    "--na",
    "missing",
    metavar="TEXT",
    multiple=True,
    help="Another spelling of a missing value, such as -200. Repeatable.",
)
@click.option(
    "--date-order",
    type=click.Choice(DATE_ORDERS, case_sensitive=False),
    help="How to read 01/02/03, where the file does not show it.",
)
@click.option(
    "--decimal",
    type=click.Choice(DECIMAL_MARKS),
    help="The decimal mark, where the file does not show it.",
)
@click.option(
    "--encoding",
    metavar="NAME",
    callback=_encoding,
    help="The input's encoding, such as cp1251.  [default: detected]",
)
@click.pass_context
def run(ctx: click.Context, /, **options: Any) -> None:
    """Predict each row of a file, then learn from it.

    FILE is CSV, TSV or JSON Lines, gzipped or not, or - for standard input. A row with an empty
    target is predicted and not learnt. The scores go to standard error.

    \b
      river-tpmoe run sales.csv --target units --output predictions.csv --plot sales.png
      river-tpmoe run sales.csv --target units --by store --horizon 28 --alarms --output out.csv
      tail -n +1 -f log.csv | river-tpmoe run - --target load --output - --state load.tpmoe
    """
    try:
        Job(Options(**options)).run()
    except Stopped as stop:
        with contextlib.suppress(OSError):  # the terminal may be gone
            note(f"Stopped by {stop.signal.name}.")
        if options["output"] == STANDARD_STREAM:
            abandon(sys.stdout)
        ctx.exit(128 + stop.signal)
