"""`river-tpmoe demo`: the default model on a bundled series."""

from __future__ import annotations

from pathlib import Path

import click

from river_tpmoe.cli.errors import explaining_errors
from river_tpmoe.cli.notices import announce_compilation
from river_tpmoe.runs.options import DEFAULT_LEVEL, DEFAULT_SEED

# The dataset's class, and what it measures.
_SERIES = {
    "motorcycle": ("Motorcycle", "head acceleration (g)"),
    "nile": ("Nile", "yearly flow (10⁸ m³)"),
}


@click.command()
@click.option(
    "--series",
    type=click.Choice(list(_SERIES), case_sensitive=False),
    default="motorcycle",
    show_default=True,
    help="The series to run.",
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
def demo(series: str, plot: Path | None, seed: int) -> None:
    """Run a bundled series and print its scores.

    Each point is predicted, then learnt. The scores are in the series' own units, beside those of
    repeating the last value.
    """
    with explaining_errors():
        _show_series(series, plot, seed)


def _show_series(series: str, plot: Path | None, seed: int) -> None:
    from river_tpmoe import TPMoERegressor, datasets
    from river_tpmoe.keyed.predictor import Entry, Predictor
    from river_tpmoe.runs.picture import Picture
    from river_tpmoe.runs.plot_points import PlotPoints
    from river_tpmoe.runs.scores import Scores
    from river_tpmoe.runs.structure import Structure

    picture = Picture(plot) if plot else None
    announce_compilation()
    name, quantity = _SERIES[series]
    scores, points, last_value = Scores(), PlotPoints(), None
    model, predictor = Entry(TPMoERegressor(seed=seed)), Predictor((DEFAULT_LEVEL,), scores=True)
    for x, y in getattr(datasets, name)():
        [(clock, time)] = x.items()
        result = predictor.predict(model, x, y)
        if last_value is not None:
            scores.add(y, last_value, result)
        points.add(time, y, result)
        model.learn(x, y)
        last_value = y
    click.echo(f"{name}: {model.regressor.n_samples} points, each predicted and then learnt.")
    click.echo(scores.table(predictor.levels))
    if picture:
        structure = Structure(clock=clock)
        picture.save(
            {"": points}, structure, n_series=1, level=DEFAULT_LEVEL, title=name, ylabel=quantity
        )
