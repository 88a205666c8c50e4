"""`river-tpmoe demo`: the default model on a bundled series."""

from __future__ import annotations

from pathlib import Path

import click

from river_tpmoe.cli.job import DEFAULT_SEED
from river_tpmoe.cli.notices import announce_compilation, note
from river_tpmoe.cli.picture import Picture
from river_tpmoe.cli.scores import Prediction, Scores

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
    scores = Scores()
    with TPMoERegressor(seed=seed) as model:
        for x, y in getattr(datasets, name)():
            prediction = Prediction.of(model.predict_dist_one(x))
            scores.update(y, prediction)
            if picture:
                picture.add(x, y, prediction[1:], model.n_samples)
            model.learn_one(x, y)
        click.echo(f"{name}: {model.n_samples} points, each predicted and then learnt.")
        click.echo(scores.table())
        if picture:
            picture.save(model, title=name, ylabel=quantity)
            note(f"Wrote {picture.path}.")
