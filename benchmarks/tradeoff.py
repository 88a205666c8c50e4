"""Accuracy against time for each row: `python -m benchmarks.tradeoff [--plot OUT.png]`.

The models take turns on the start of each stream of `benchmarks.streams`, in one process, and are
scored as they are there. The time is the processor's, for predicting and learning. The peers'
times leave out scaling and encoding, and LightGBM predicts all the rows between two fits in one
call. Nothing is cached.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from benchmarks import accuracy, command, data, scoring, stream_peers
from benchmarks.stream_peers import WARM_UP, Peer

SEED = 1
ROWS = 2000
OURS: dict[str, dict[str, Any]] = {
    "TPMoERegressor()": {},
    "TPMoERegressor(n_particles=2, memory=1024)": {"n_particles": 2, "memory": 1024},
}
_RIVER = {
    "River's forest (ARF)": "ARF",
    "River's adaptive tree": "adaptive tree",
    "River's Bayesian linear": "Bayesian linear",
}
PEERS = {
    **{
        label: Peer(partial(stream_peers.river_regressor, name), "river")
        for label, name in _RIVER.items()
    },
    "MOA's SGBR": stream_peers.ON_STREAMS["SGBR"],
    "LightGBM, refitted": stream_peers.ON_STREAMS["LightGBM"],
    "Recursive least squares": stream_peers.ON_STREAMS["RLS"],
}
_BLUE, _GREY = "#1f5fa8", "#555555"
_MARKER = 9  # points across


class Point(NamedTuple):
    milliseconds: float  # for each row
    mse: float  # over the variance of the target


def measure(model: str, stream: data.Stream) -> Point:
    """Time one pass over a stream. The peers' rows are scaled and encoded beforehand."""
    if model in OURS:
        targets = np.array([y for _, y in stream])
        predict = partial(scoring.predictions, accuracy.default_model(SEED, **OURS[model]), stream)
    else:
        table = stream_peers.as_table(stream)
        targets, predict = table.targets, partial(PEERS[model].predict, table, SEED)
    start = time.process_time()
    errors = predict() - targets
    milliseconds = 1000 * (time.process_time() - start) / len(stream)
    return Point(milliseconds, float(np.mean(errors[WARM_UP:] ** 2) / targets.var()))


def measure_all(models: Sequence[str], streams: accuracy.Streams) -> dict[str, Point]:
    """Each model's mean time, and the geometric mean of its MSE."""
    for model in models:  # imports, compiled code and Java's start are not timed
        measure(model, next(iter(streams.values()))[: 2 * WARM_UP])
    calls = {(m, name): partial(measure, m, rows) for name, rows in streams.items() for m in models}
    found = command.Workers().run("Models and streams", calls)
    return {
        model: Point(
            fmean(found[model, name].milliseconds for name in streams),
            scoring.geometric_mean(found[model, name].mse for name in streams),
        )
        for model in models
    }


def draw(points: Mapping[str, Point], title: str) -> Figure:
    figure = Figure(figsize=(8, 4.4), dpi=110, layout="constrained")
    ax = figure.subplots()
    for name, point in points.items():
        ax.loglog(*point, "o", markersize=_MARKER, color=_BLUE if name in OURS else _GREY)
    ax.set_title(title, loc="left", fontsize=11)
    ax.set_xlabel("Milliseconds to predict and learn a row (left is quicker)")
    ax.set_ylabel("MSE ÷ variance (lower is better)")
    ax.margins(0.15)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    ax.grid(color="0.92")
    ax.spines[["top", "right"]].set_visible(False)
    figure.draw_without_rendering()  # settles the layout, in which the labels are then placed
    figure.set_layout_engine("none")
    _label(ax, points)
    return figure


def _label(ax: Axes, points: Mapping[str, Point]) -> None:
    """Put each name at the nearest place that is inside the axes and covers nothing."""
    radius = _MARKER / 2 * ax.figure.dpi / 72
    centres = ax.transData.transform(list(points.values()))
    taken = [Bbox([centre - radius, centre + radius]) for centre in centres]
    sides = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)]
    for name, point in points.items():
        style = {"color": _BLUE, "weight": "bold"} if name in OURS else {"color": _GREY}
        label = ax.annotate(name, point, (0, 0), textcoords="offset points", **style)
        for distance, (across, up) in itertools.product(range(_MARKER, 99, _MARKER), sides):
            label.xyann = across * distance, up * distance
            label.set(ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up])
            box = label.get_window_extent().padded(2)
            if not box.count_overlaps(taken) and ax.bbox.count_contains(box.corners()) == 4:
                break
        taken.append(box)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__, jobs=False)
    parser.add_subset("--streams", data.names("streams"))
    parser.add_argument(
        "--rows", type=command.at_least(WARM_UP + 1), default=ROWS, help="default: %(default)s"
    )
    parser.add_argument("--plot", metavar="OUT.png", help="draw the table too")
    options = parser.parse_args(arguments)
    streams = {name: data.read(f"streams/{name}.csv")[: options.rows] for name in options.streams}
    points = measure_all([*OURS, *stream_peers.runnable(PEERS)], streams)
    scoring.print_table(
        [f"First {options.rows:,} rows", "Milliseconds a row", "MSE"],
        ([name, *point] for name, point in points.items()),
    )
    if options.plot:
        title = f"One step ahead on the first {options.rows:,} rows of {len(streams)} real streams"
        draw(points, title).savefig(options.plot)


if __name__ == "__main__":
    main()
