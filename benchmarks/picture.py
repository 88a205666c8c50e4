"""The README's picture: `python -m benchmarks.picture docs/predictions.png`."""

import argparse

from matplotlib.figure import Figure
from river import datasets

from river_tpmoe import TPMoERegressor, plot

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", metavar="OUT.png")
    path = parser.parse_args().path
    model, rows = TPMoERegressor(seed=1), []
    for x, y in datasets.AirlinePassengers():
        dist = model.predict_dist_one(x)
        band = dist.interval(0.95)
        rows.append((x["month"], y, dist.mean, band.lower, band.upper))
        model.learn_one(x, y)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    plot.plot_predictions(
        *zip(*rows, strict=True),
        ylabel="Airline passengers, thousands",
        title="TPMoERegressor() on raw dates and values, one month ahead",
        ax=figure.subplots(),
    )
    figure.savefig(path, dpi=110)
