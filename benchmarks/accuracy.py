"""The defaults and their peers on short series and tables: `python -m benchmarks.accuracy`.

Raw rows go in, scoring is one step ahead from the 11th point, and figures are means over the seeds.
A series' only feature is its row number. A table's best peer is among the last value and River's
linear, Bayesian linear, ARF, AMF, KNN and adaptive Hoeffding tree regressors, with their defaults.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any

from benchmarks import command, data, peers, scoring
from benchmarks.scoring import Run, coverage, geometric_mean, percent_covered, pooled, print_table
from river_tpmoe import TPMoERegressor

Make = Callable[[int], Any]  # builds a model from a seed
Streams = Mapping[str, data.Stream]
Runs = Mapping[str, Sequence[Run]]  # of each stream, one for each seed

LEVELS = 0.5, 0.8, 0.95


def default_model(seed: int, **options: Any) -> TPMoERegressor:
    return TPMoERegressor(seed=seed, n_jobs=1, **options)


def _run(make: Make, stream: data.Stream, skip: int, seed: int) -> Run:
    return scoring.run(make(seed), stream, skip)


def run_all(
    workers: command.Workers,
    label: str,
    streams: Streams,
    seeds: Sequence[int],
    make: Make = default_model,
    skip: int = scoring.WARM_UP,
) -> Runs:
    """Score a new model on each stream with each seed."""
    calls = {name: partial(_run, make, stream, skip) for name, stream in streams.items()}
    return workers.repeat(label, calls, seeds)


def best_peers(workers: command.Workers, tables: Streams) -> dict[str, tuple[str, float]]:
    """The name and the MSE of each table's best peer."""
    calls = {name: partial(peers.regressors, stream) for name, stream in tables.items()}
    found = workers.run("River's regressors", calls)
    return {name: min(mses.items(), key=lambda item: item[1]) for name, mses in found.items()}


def print_series(series: Streams, runs: Runs, laplace: Mapping[str, Mapping[str, float]]) -> None:
    rows = []
    for name, stream in series.items():
        ours, last, theirs = pooled(runs[name]), peers.last_value(stream), laplace[name]
        worst, gain = max(one.mse for one in runs[name]), ours.log_density - theirs["log_density"]
        rows.append((name, ours.mse / last, worst / last, ours.mse / theirs["mse"], gain))
    _, to_last, _, to_skaters, gains = zip(*rows, strict=True)
    print_table(
        ["Series", "MSE ÷ last value", "worst seed", "÷ skaters", "Log density - skaters"],
        [*rows, ("All", geometric_mean(to_last), "", geometric_mean(to_skaters), fmean(gains))],
    )


def print_tables(runs: Runs, best: Mapping[str, tuple[str, float]]) -> None:
    mses = {name: pooled(runs[name]).mse for name in best}
    rows = [(name, mses[name], peer, mse, mses[name] / mse) for name, (peer, mse) in best.items()]
    print_table(
        ["Table", "MSE", "Best peer", "Its MSE", "Ratio"],
        [*rows, ("All", "", "", "", geometric_mean(row[-1] for row in rows))],
    )


def print_calibration(groups: Mapping[str, Runs]) -> None:
    rows = []
    for label, runs in groups.items():
        pits = pooled(map(pooled, runs.values())).pits
        flagged = f"{100 * (1 - coverage(pits, 0.99)):.1f}"
        rows.append([label, *(percent_covered(pits, level) for level in LEVELS), flagged])
    covered = [f"{level:.0%} coverage" for level in LEVELS]
    print_table(["Rows of all", *covered, "% with an anomaly score over 0.99"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_seeds(scoring.SEEDS)
    options = parser.parse_args(arguments)
    series, tables, paper = data.series(), data.tables(), data.series("paper")
    with command.workers(options.jobs) as workers:
        on_series = run_all(workers, "Series", series, options.seeds)
        on_tables = run_all(workers, "Tables", tables, options.seeds)
        on_paper = run_all(workers, "The paper's series", paper, options.seeds)
        calls = {name: partial(peers.laplace, stream) for name, stream in series.items()}
        laplace, best = workers.run("skaters", calls), best_peers(workers, tables)
    print_series(series, on_series, laplace)
    print_tables(on_tables, best)
    print_calibration({"series": on_series, "tables": on_tables})
    print_table(
        ["The paper's series", *paper], [["MSE", *(pooled(on_paper[n]).mse for n in paper)]]
    )


if __name__ == "__main__":
    main()
