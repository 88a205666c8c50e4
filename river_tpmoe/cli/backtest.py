"""`river-tpmoe backtest`: its options."""

from __future__ import annotations

from typing import Any

import click

from river_tpmoe.cli import file_options as shared
from river_tpmoe.cli.errors import explaining_errors


@click.command()
@shared.columns
@click.option(
    "--horizon",
    metavar="N",
    type=click.IntRange(1, shared.LONGEST_HORIZON),
    required=True,
    help="The rows in each forecast.",
)
@click.option(
    "--windows",
    metavar="N",
    type=click.IntRange(1),
    default=3,
    show_default=True,
    help="The forecasts for each series. They follow each other, up to its last row.",
)
@shared.totals
@shared.results(levels=(0.8, 0.95))
@shared.model
@shared.spellings
def backtest(**options: Any) -> None:
    """Forecast the end of a file from past cutoffs.

    Each forecast comes from a model that has learnt only earlier rows. The scores go to standard
    error, beside those of a naive forecast. FILE is as for `run`.

    \b
      river-tpmoe backtest sales.csv --target units --by store --horizon 28 --plot backtest.png
    """
    from river_tpmoe.runs.backtest import BacktestJob
    from river_tpmoe.runs.options import BacktestOptions

    with explaining_errors():
        BacktestJob(BacktestOptions(**options)).run()
