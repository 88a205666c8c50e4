"""`river-tpmoe demo`: the default model on real series that need no download."""

from __future__ import annotations

from pathlib import Path

import click

from river_tpmoe.cli.errors import explaining_errors
from river_tpmoe.cli.notices import announce_compilation
from river_tpmoe.runs.options import DEFAULT_SEED


@click.command()
@click.option(
    "--series",
    type=click.Choice(["motorcycle", "nile"], case_sensitive=False),
    help="Run only this series, which the paper uses.",
)
@click.option(
    "--plot",
    metavar="OUT.png",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    help="Draw the run. Also .svg or .pdf.",
)
@click.option(
    "--seed",
    metavar="N",
    type=click.IntRange(0, 2**63 - 1),
    default=DEFAULT_SEED,
    help=f"The model's seed.  [default: {DEFAULT_SEED}]",
)
def demo(series: str | None, plot: Path | None, seed: int) -> None:
    """Show predictions, a forecast and alarms on real data.

    Nothing is downloaded or tuned. The scores are in the series' own units, beside those of a naive
    forecast.
    """
    from river_tpmoe.runs.demo import show_series, show_tour
    from river_tpmoe.runs.picture import Picture

    with explaining_errors():
        picture = Picture(plot) if plot else None
        announce_compilation()
        if series:
            show_series(series, seed, picture, click.echo)
        else:
            show_tour(seed, picture, click.echo)
