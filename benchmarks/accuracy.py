"""The defaults against their accuracy targets: `python -m benchmarks.accuracy [--ablation]`.

Raw rows go in, scoring is one step ahead from the 11th point, and figures are means of 3 seeds.
"""

from __future__ import annotations

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks import data, peers
from benchmarks.scoring import Run, coverage, geometric_mean, print_table, run
from benchmarks.synthetic import spike_ratio
from river_tpmoe import GPMoERegressor, TPMoERegressor

PAPER_TARGETS = {"motorcycle": 0.32, "brent": 0.125, "canada": 0.009, "nile": 0.77, "eurusd": 1.05}
ABLATIONS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "`local_mean=False`": {"local_mean": False},
    "`drift=False`": {"drift": False},
    "`trend=False`": {"trend": False},
    "`cycle=False`": {"cycle": False},
    "`period=None`": {"period": None},
    "`linear=False`": {"linear": False},
    "`feature_scales=False`": {"feature_scales": False},
    '`kernels=("rbf",)`': {"kernels": ("rbf",)},
    "`sparse_priors=False`": {"sparse_priors": False},
    "`volatility=False`": {"volatility": False},
    "`calibrate=False`": {"calibrate": False},
    '`gate="crp"`': {"gate": "crp"},
    '`gate="crp", subsample=True`': {"gate": "crp", "subsample": True},
    "`assign_on_target=False`": {"assign_on_target": False},
    "`predict_new_expert=False`": {"predict_new_expert": False},
    '`sampler="elliptical"`': {"sampler": "elliptical"},
    "`GPMoERegressor()`": {"gaussian": True},
}
Runs = dict[str, list[Run]]


def _model(options: dict[str, Any], seed: int) -> Any:
    options = dict(options)
    kind = GPMoERegressor if options.pop("gaussian", False) else TPMoERegressor
    return kind(seed=seed, n_jobs=1, **options)


def _one(options: dict[str, Any], job: tuple[data.Stream, int]) -> Run:
    return run(_model(options, job[1]), job[0])


def run_all(
    pool: ProcessPoolExecutor, streams: dict[str, data.Stream], seeds: Any, **options: Any
) -> Runs:
    jobs = [(stream, seed) for stream in streams.values() for seed in seeds]
    results = pool.map(functools.partial(_one, options), jobs)
    return {name: [next(results) for _ in seeds] for name in streams}


def mse(runs: list[Run]) -> float:
    return float(np.mean([one.mse for one in runs]))


def log_density(runs: list[Run]) -> float:
    return float(np.mean([one.log_densities.mean() for one in runs]))


def pooled_pits(results: Runs) -> np.ndarray:
    return np.concatenate([one.pits for runs in results.values() for one in runs])


def _at_most(measure: str, value: float, limit: float) -> tuple[str, str, str, str]:
    return measure, f"{value:.4g}", f"≤ {limit}", "yes" if value <= limit else "**no**"


def series_rows(streams: dict[str, data.Stream], results: Runs) -> list[tuple[Any, ...]]:
    rows = []
    for name, runs in results.items():
        last, laplace = peers.last_value(streams[name]), peers.laplace(streams[name])
        worst, gain = max(one.mse for one in runs), log_density(runs) - laplace["log_density"]
        rows.append((name, mse(runs) / last, worst / last, mse(runs) / laplace["mse"], gain))
    print_table(
        ["Series", "÷ last value", "worst seed", "÷ skaters", "log density - skaters"], rows
    )
    _, to_last, worst_seeds, to_skaters, gains = zip(*rows, strict=True)
    return [
        _at_most("Series: MSE ÷ last value", geometric_mean(to_last), 0.62),
        _at_most("Series: the same, worst series of any seed", max(worst_seeds), 1.15),
        _at_most("Series: MSE ÷ skaters", geometric_mean(to_skaters), 0.92),
        _at_most("Series: how many have a log density below skaters", sum(np.less(gains, 0)), 3),
    ]


def table_rows(streams: dict[str, data.Stream], results: Runs) -> list[tuple[Any, ...]]:
    rows = []
    for name, runs in results.items():
        peer, best = min(peers.regressors(streams[name]).items(), key=lambda item: item[1])
        rows.append((name, mse(runs), peer, best, mse(runs) / best))
    print_table(["Table", "MSE", "Best peer", "Its MSE", "Ratio"], rows)
    ratios = [row[-1] for row in rows]
    return [
        _at_most("Tables: MSE ÷ best peer", geometric_mean(ratios), 0.70),
        _at_most("Tables: the same, worst table", max(ratios), 1.10),
    ]


def targets(pool: ProcessPoolExecutor) -> None:
    rows = []
    for label, streams, judge in (
        ("Series", data.series(), series_rows),
        ("Tables", data.tables(), table_rows),
    ):
        results = run_all(pool, streams, peers.SEEDS)
        rows += judge(streams, results)
        pits = pooled_pits(results)
        for level, slack in ((50, 3), (80, 3), (95, 1.5)):
            found = 100 * coverage(pits, level / 100)
            met = "yes" if abs(found - level) <= slack else "**no**"
            rows.append((f"{label}: {level}% coverage", f"{found:.1f}", f"± {slack}", met))
        flagged = 100 * (1 - coverage(pits, 0.99))
        rows.append(
            (f"{label}: % with an anomaly score over 0.99", f"{flagged:.1f}", "about 1", "")
        )
    results = run_all(pool, data.series("paper"), peers.SEEDS)
    for name, limit in PAPER_TARGETS.items():
        rows.append(_at_most(f"The paper's {name}, raw: MSE", mse(results[name]), limit))
    print_table(["Measure", "Result", "Target", "Met"], rows)


def ablation(pool: ProcessPoolExecutor) -> None:
    """Each extension switched off alone, with one seed."""
    series, tables = data.series(), data.tables()
    baselines = {name: peers.last_value(stream) for name, stream in series.items()}
    baselines |= {name: min(peers.regressors(stream).values()) for name, stream in tables.items()}

    def row(label: str) -> list[Any]:
        options = ABLATIONS[label]
        spikes = pool.submit(spike_ratio, functools.partial(_model, options), 1)
        cells: list[Any] = [label]
        for streams in (series, tables):
            results = run_all(pool, streams, [1], **options)
            cells.append(geometric_mean(mse(results[name]) / baselines[name] for name in streams))
            cells.append(f"{np.mean([log_density(runs) for runs in results.values()]):.2f}")
        return [*cells, f"{100 * coverage(pooled_pits(results), 0.5):.1f}", spikes.result()]

    header = ["Series MSE", "log density", "Tables MSE", "log density", "50% coverage", "Spikes"]
    print_table(["Model", *header], map(row, ABLATIONS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ablation", action="store_true", help=ablation.__doc__)
    with ProcessPoolExecutor() as executor:
        (ablation if parser.parse_args().ablation else targets)(executor)
