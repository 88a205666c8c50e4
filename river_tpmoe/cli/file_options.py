"""The options that `run` and `backtest` have in common."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from river_tpmoe.cli.model_options import model_option
from river_tpmoe.files.cells import DATE_ORDERS, DECIMAL_MARKS
from river_tpmoe.runs.options import DEFAULT_SEED

Decorator = Callable[[Any], Any]

FILE = click.Path(dir_okay=False, readable=False, path_type=Path)
_FILE_OR_DASH = click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path)
LONGEST_HORIZON = 1_000_000
_MISSING = {"auto": "auto", "0": 0, "unknown": None, "none": None}


def _all_of(*options: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda done, add: add(done), options[::-1], command)


def _names(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    return ",".join(values).split(",") if values else None


def _levels(_: click.Context, __: click.Parameter, values: tuple[float, ...]) -> tuple[float, ...]:
    if not all(0 < value < 1 for value in values):
        raise click.BadParameter("expected a share above 0 and below 1, such as 0.8 for 80%")
    return values


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name!r} is not an encoding; try cp1252 or utf-16") from None
    return name


columns = _all_of(
    click.argument("file", type=_FILE_OR_DASH),
    click.option(
        "--target",
        "targets",
        required=True,
        multiple=True,
        metavar="COLUMN",
        help="The column to predict: its name in any letter case, or words that only its name has. "
        "Repeat it for a file with a column for each series.",
    ),
    click.option(
        "--sheet",
        metavar="NAME",
        help="The sheet of a workbook.  [default: the visible one that has the target]",
    ),
    click.option(
        "--features",
        metavar="A,B",
        multiple=True,
        callback=_names,
        help="The columns to predict from.  [default: all other columns of numbers, dates or "
        "categories]",
    ),
    click.option(
        "--by",
        metavar="A,B",
        multiple=True,
        callback=_names,
        help="The columns that name a series, such as a store. Each gets its own model and scores.",
    ),
    click.option(
        "--time",
        metavar="COLUMN",
        help="The column that tells the time.  [default: a date, or a number that rises]",
    ),
    click.option(
        "--holidays",
        metavar="CODE",
        help="Add the public holidays of a country, such as US or DE-BY, as a feature.",
    ),
    click.option(
        "--missing",
        type=click.Choice(list(_MISSING), case_sensitive=False),
        default="auto",
        show_default=True,
        callback=lambda _, __, choice: _MISSING[choice],
        help="What a forecast takes a time without a row for: 0, as in a list of sales, or "
        "unknown, which is also called none.",
    ),
)

totals = _all_of(
    click.option(
        "--cumulative",
        is_flag=True,
        help="Forecast the total from the first step up to each row's time.",
    ),
    click.option(
        "--sum-by",
        metavar="A,B",
        multiple=True,
        callback=_names,
        help="Forecast sums over the series that agree in these of their columns. With '', one "
        "sum over all.",
    ),
)


def results(levels: tuple[float, ...]) -> Decorator:
    """`levels` are the default ones."""
    return _all_of(
        click.option(
            "--level",
            "levels",
            metavar="SHARE",
            type=float,
            multiple=True,
            default=levels,
            show_default=True,
            callback=_levels,
            help="The probability that an interval holds. Repeatable.",
        ),
        click.option(
            "--output",
            metavar="OUT.csv",
            type=_FILE_OR_DASH,
            help="Write each row with its prediction and interval. Also .tsv, .jsonl, .json, "
            ".csv.gz, .parquet, or - for standard output.",
        ),
        click.option(
            "--plot", metavar="OUT.png", type=FILE, help="Draw the run. Also .svg or .pdf."
        ),
    )


model = _all_of(
    click.option(
        "--seed",
        metavar="N",
        type=click.IntRange(0, 2**63 - 1),
        help=f"The seed of a new model.  [default: {DEFAULT_SEED}]",
    ),
    model_option(
        help="An argument of TPMoERegressor, such as period=7 or bounds=[0,null]. Repeatable.",
    ),
)

spellings = _all_of(
    click.option(
        "--skip-bad-rows", is_flag=True, help="Report a bad row and go on, without stopping."
    ),
    click.option(
        "--na",
        metavar="TEXT",
        multiple=True,
        help="Another spelling of a missing value, such as -200. Repeatable. With '', "
        "codes such as -9999 are numbers.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(DATE_ORDERS, case_sensitive=False),
        help="How to read 01/02/03, where the file does not show it.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(DECIMAL_MARKS),
        help="The decimal mark, where the file does not show it.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_encoding,
        help="The input's encoding, such as cp1251.  [default: detected]",
    ),
)
