"""What `river-tpmoe demo` runs: real series that come with River or with this package."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from river import datasets as of_river

from river_tpmoe import datasets
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.estimators.rows import naive_forecast
from river_tpmoe.panel.predictor import Entry, Predictor, Result
from river_tpmoe.panel.summary import coverage_name
from river_tpmoe.runs.options import DEFAULT_LEVEL
from river_tpmoe.runs.picture import Picture
from river_tpmoe.runs.plot_points import PlotPoints
from river_tpmoe.runs.scores import Scores, side_by_side

Say = Callable[[str], object]

# For each name: the dataset, and the labels of its axes.
_SERIES = {
    "motorcycle": (datasets.Motorcycle, "reading", "head acceleration (g)"),
    "nile": (datasets.Nile, "years since 1871", "yearly flow (10⁸ m³)"),
}
_FORECAST_MONTHS = 12
_DRAWN_MONTHS, _DRAWN_HOURS = slice(60, None), slice(829, 930)
_PREDICTOR = Predictor((DEFAULT_LEVEL,), scores=True)


class _Run(NamedTuple):
    model: Entry
    scores: Scores
    points: PlotPoints


def _run(rows: Iterable[tuple[dict[Any, Any], float]], seed: int, alarms: bool = False) -> _Run:
    """Predict each row and then learn it. A row's one feature is its time."""
    run, last_value = _Run(Entry(TPMoERegressor(seed=seed)), Scores(), PlotPoints()), None
    predictor = Predictor(_PREDICTOR.levels, alarms, scores=True)
    for x, y in rows:
        result = predictor.predict(run.model, x, y)
        if last_value is not None:
            run.scores.add(y, last_value, result)
        run.points.add(next(iter(x.values())), y, result)
        run.model.learn(x, y)
        last_value = y
    return run


def _draw(ax: Any, points: list[Any], title: str, xlabel: str | None, ylabel: str) -> None:
    from river_tpmoe.plot.figure import Captions, draw_on_axes
    from river_tpmoe.plot.rows import read_rows
    from river_tpmoe.plot.style import open_frame

    _, times, y, mean, lower, upper, *marks = zip(*points, strict=True)
    rows = read_rows(times, y, mean, lower, upper, None, *marks)
    draw_on_axes(open_frame(ax), rows, Captions(xlabel, ylabel, title, DEFAULT_LEVEL))
    ax.autoscale(axis="y")  # so that the whole band is in view


def show_series(name: str, seed: int, picture: Picture | None, say: Say) -> None:
    """One-step predictions of one of this package's series."""
    dataset, xlabel, ylabel = _SERIES[name]
    run, title = _run(dataset(), seed), dataset.__name__
    say(f"{title}: {run.model.regressor.n_samples} points, each predicted and then learnt.")
    say(run.scores.table(_PREDICTOR.levels))

    def draw(figure: Any) -> None:
        figure.set_size_inches(9.5, 4.8)
        _draw(figure.add_subplot(), run.points.points(), title, xlabel, ylabel)

    if picture:
        picture.write(draw)


def _forecast_scores(results: list[Result], naive: list[float], ys: list[float]) -> str:
    def mae(forecasts: Iterable[float]) -> str:
        return f"{statistics.fmean(abs(f - y) for f, y in zip(forecasts, ys, strict=True)):.6g}"

    covered = statistics.fmean(r.lower <= y <= r.upper for r, y in zip(results, ys, strict=True))
    return side_by_side(
        [
            ("", "TP-MOE", "last year"),
            ("MAE", mae(result.mean for result in results), mae(naive)),
            (coverage_name(DEFAULT_LEVEL), f"{covered:.1%}", ""),
        ]
    )


def show_tour(seed: int, picture: Picture | None, say: Say) -> None:
    """One-step predictions, a forecast and alarms."""
    months = list(of_river.AirlinePassengers())
    airline = _run(months[:-_FORECAST_MONTHS], seed)
    n_learnt = airline.model.regressor.n_samples
    say(f"Airline passengers, in thousands: {n_learnt} months, each predicted and then learnt.")
    say(airline.scores.table(_PREDICTOR.levels))

    xs, ys = map(list, zip(*months[-_FORECAST_MONTHS:], strict=True))
    results = _PREDICTOR.forecast(airline.model, xs)
    say(f"\nThe next {_FORECAST_MONTHS} months, all forecast at once.")
    core = core_of(airline.model.regressor)
    say(_forecast_scores(results, naive_forecast(core, core.steps(xs)), ys))
    for x, result in zip(xs, results, strict=True):
        airline.points.add(x["month"], None, result)

    flow = _run(of_river.WaterFlow(), seed, alarms=True).points.points()
    say(f"\nWater flow in a pipe: {len(flow):,} hours, with three collapses and a peak.")
    for point in filter(lambda point: point.alarm, flow):
        reason, expected = point.incident
        values = f"{point.y:.0f} litres a second, where {expected:.0f} were expected"
        say(f"Alarm at {point.time:%Y-%m-%d %H:%M}: {reason}, {values}.")

    def draw(figure: Any) -> None:
        figure.set_size_inches(10, 7.4)
        top, bottom = figure.subplots(2, height_ratios=(3, 2))
        then = [x["month"] for x in xs], ys
        top.plot(*then, "x", ms=4, color="black", label="what then happened", zorder=3)
        title = "Airline passengers: each next month, and then a whole year at once"
        _draw(top, airline.points.points()[_DRAWN_MONTHS], title, None, "thousands")
        title = "Water flow in a pipe: one alarm when it collapses"
        _draw(bottom, flow[_DRAWN_HOURS], title, None, "litres a second")

    if picture:
        picture.write(draw)
