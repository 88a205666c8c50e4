"""Table 1 of Sha and Zhang (2023), beside the published figures and "repeat the last value".

    python -m benchmarks.table1 [--baselines] [--seeds N] [--series NAME ...]

As in the paper, x is the standardised row index, y is standardised, and each row from the second
on is predicted before it is learnt. The paper does not say how it cut Brent and EUR-USD, so its
figures for those two are only a guide. WISKI has no randomness and runs once. OSVGP is slow and
hardly depends on its seed, so it runs with at most three.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

import river_tpmoe
from benchmarks import data, scoring
from river_tpmoe import datasets

Rows = list[tuple[dict[str, float], float]]

# Each series' heading in the table, and where to get it if `data.DATA` is absent.
SERIES = {
    "motorcycle": ("Motorcycle", datasets.Motorcycle),
    "brent": ("Brent", datasets.Brent),
    "canada": ("Canada", datasets.CanadaCO2),
    "nile": ("Nile", datasets.Nile),
    "eurusd": ("EUR-USD", datasets.EURUSD),
}

# The paper's mean MSE and standard error, in the order of SERIES.
PUBLISHED = {
    "TP-MOE": [(0.363, 0.028), (0.146, 0.014), (0.015, 0.003), (0.738, 0.017), (1.028, 0.013)],
    "GP-MOE": [(0.381, 0.038), (0.160, 0.019), (0.016, 0.004), (0.752, 0.025), (1.004, 0.009)],
    "WISKI": [(0.631, 0.000), (0.220, 0.000), (0.048, 0.000), (0.767, 0.000), (1.061, 0.000)],
    "OSVGP": [(0.998, 0.002), (0.782, 0.021), (0.711, 0.030), (0.908, 0.008), (1.019, 0.003)],
}


class Scores(NamedTuple):
    mse: float
    log_score: float
    coverage: float
    milliseconds: float


class Method(NamedTuple):
    build: Callable[[int], Any]  # from a seed
    max_seeds: int | None = None


def load(name: str) -> Rows:
    """Return one of the paper's series, standardised."""
    path = data.DATA / "paper" / f"{name}.csv"
    y = np.array([y for _, y in (data.read(path) if path.exists() else SERIES[name][1]())])
    t = np.arange(len(y))
    t, y = (t - t.mean()) / t.std(), (y - y.mean()) / y.std()
    return [({"t": place}, value) for place, value in zip(t.tolist(), y.tolist(), strict=True)]


def score(model: Any, rows: Rows) -> Scores:
    """Run one model over one series, scoring from the second row."""
    one = scoring.run(model, rows, skip=1)
    covered = scoring.coverage(one.pits, 0.95)
    return Scores(one.mse, one.log_densities.mean(), covered, 1000 * one.seconds.mean())


def last_value_mse(rows: Rows) -> float:
    return float(np.mean(np.diff([y for _, y in rows]) ** 2))


def our_methods() -> dict[str, Method]:
    return {
        "TP-MOE": Method(lambda seed: river_tpmoe.TPMoERegressor.paper(seed=seed, n_jobs=1)),
        "GP-MOE": Method(lambda seed: river_tpmoe.GPMoERegressor.paper(seed=seed, n_jobs=1)),
    }


def baseline_methods() -> dict[str, Method]:
    try:
        from benchmarks import gp_baselines
    except ModuleNotFoundError as error:
        raise SystemExit(
            f"--baselines needs {error.name}: pip install -r benchmarks/requirements-baselines.txt"
        ) from error
    gp_baselines.use_one_thread()
    return {
        "WISKI": Method(lambda seed: gp_baselines.WISKI(), max_seeds=1),
        "OSVGP": Method(gp_baselines.OSVGP, max_seeds=3),
    }


def run(method: Method, series: dict[str, Rows], n_seeds: int) -> dict[str, list[Scores]]:
    """Return each series' scores, one for each seed."""
    score(method.build(0), next(iter(series.values()))[:5])  # keeps compilation out of the times
    seeds = range(1, n_seeds + 1)[: method.max_seeds]
    return {
        name: [score(method.build(seed), rows) for seed in seeds] for name, rows in series.items()
    }


def mse_cell(runs: list[Scores]) -> str:
    errors = np.array([scores.mse for scores in runs])
    if len(errors) == 1:
        return f"{errors[0]:.4f}"
    return f"{errors.mean():.4f} ({errors.std(ddof=1) / np.sqrt(len(errors)):.4f})"


def _print(title: str, names: Iterable[str], rows: dict[str, list[str]]) -> None:
    header = [title, *(SERIES[name][0] for name in names)]
    scoring.print_table(header, ([label, *cells] for label, cells in rows.items()))


def report(results: dict[str, dict[str, list[Scores]]], series: dict[str, Rows]) -> None:
    """Print four Markdown tables: error, log score, coverage and time."""
    errors = {}
    for method, by_series in results.items():
        published = dict(zip(SERIES, PUBLISHED[method], strict=True))
        errors[method] = [mse_cell(by_series[name]) for name in series]
        errors[f"{method}, published"] = [
            "{:.3f} ({:.3f})".format(*published[name]) for name in series
        ]
    errors["Last value"] = [f"{last_value_mse(rows):.4f}" for rows in series.values()]
    _print("MSE (standard error)", series, errors)
    for title, field, style in (
        ("Mean log density", "log_score", ".3f"),
        ("Coverage of the 95% interval", "coverage", ".1%"),
        ("Milliseconds a step, one core", "milliseconds", ".2f"),
    ):
        means = {
            method: [
                format(np.mean([getattr(scores, field) for scores in by_series[name]]), style)
                for name in series
            ]
            for method, by_series in results.items()
        }
        _print(title, series, means)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.table1", description="Print the paper's Table 1 as Markdown."
    )
    parser.add_argument("--baselines", action="store_true", help="add WISKI and OSVGP (GPyTorch)")
    parser.add_argument("--seeds", type=int, default=10, help="runs of each model (default: 10)")
    parser.add_argument("--series", nargs="+", choices=SERIES, default=SERIES, help="default: all")
    args = parser.parse_args(argv)
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")

    methods = our_methods() | (baseline_methods() if args.baselines else {})
    try:
        series = {name: load(name) for name in args.series}
    except OSError as error:
        raise SystemExit(str(error)) from error
    results = {name: run(method, series, args.seeds) for name, method in methods.items()}
    report(results, series)


if __name__ == "__main__":
    main()
