"""`river-tpmoe demo`: the default model on a bundled series."""

from __future__ import annotations

from pathlib import Path

import click

from river_tpmoe.cli.notices import announce_compilation
from river_tpmoe.cli.picture import Picture
from river_tpmoe.cli.predictor import DEFAULT_LEVEL, DEFAULT_SEED, Predictor
from river_tpmoe.cli.scores import Scores
from river_tpmoe.cli.sketch import Sketch
from river_tpmoe.cli.structure import Structure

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
    picture = Picture(plot) if plot else None
    announce_compilation()
    from river_tpmoe import TPMoERegressor, datasets

    name, quantity = _SERIES[series]
    scores, sketch, last_value = Scores(), Sketch(), None
    with TPMoERegressor(seed=seed) as regressor:
        model = Predictor(regressor)
        for x, y in getattr(datasets, name)():
            [(clock, time)] = x.items()
            result = model.predict(x, y)
            if last_value is not None:
                scores.add(y, last_value, result)
            sketch.add(time, y, result)
            model.learn(x, y)
            last_value = y
        click.echo(f"{name}: {regressor.n_samples} points, each predicted and then learnt.")
        click.echo(scores.table(DEFAULT_LEVEL))
        if picture:
            picture.save(
                {"": sketch},
                Structure(clock=clock),
                n_series=1,
                level=DEFAULT_LEVEL,
                title=name,
                ylabel=quantity,
                experts=regressor.assignments,
            )
