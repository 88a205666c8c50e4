"""Table 1 of Sha and Zhang (2023), beside the published figures and "repeat the last value".

    python -m benchmarks.table1 [--no-peers] [--seeds N] [--series NAME ...]

As in the paper, x is the standardised row index, y is standardised, and each row from the second
on is predicted before it is learnt. The paper does not say how it cut Brent and EUR-USD, so its
figures for those two are only a guide. WISKI has no randomness and runs once. OSVGP is slow and
hardly depends on its seed, so it runs with at most three.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks import accuracy, command, data, peers, scoring
from benchmarks.scoring import Run, coverage, pooled, print_table
from river_tpmoe import GPMoERegressor, TPMoERegressor

SKIP = 1  # the rows that are not scored
HEADINGS = {
    "motorcycle": "Motorcycle",
    "brent": "Brent",
    "canada": "Canada",
    "nile": "Nile",
    "eurusd": "EUR-USD",
}

# The paper's mean MSE and standard error, in the order of HEADINGS.
PUBLISHED = {
    "TP-MOE": [(0.363, 0.028), (0.146, 0.014), (0.015, 0.003), (0.738, 0.017), (1.028, 0.013)],
    "GP-MOE": [(0.381, 0.038), (0.160, 0.019), (0.016, 0.004), (0.752, 0.025), (1.004, 0.009)],
    "WISKI": [(0.631, 0.000), (0.220, 0.000), (0.048, 0.000), (0.767, 0.000), (1.061, 0.000)],
    "OSVGP": [(0.998, 0.002), (0.782, 0.021), (0.711, 0.030), (0.908, 0.008), (1.019, 0.003)],
}


# The tables that follow the MSE's: a title, and how to fill a cell.
MEASURES: dict[str, Callable[[Run], str]] = {
    "Mean log density": lambda run: f"{run.log_density:.3f}",
    "Coverage of the 95% interval": lambda run: f"{coverage(run.pits, 0.95):.1%}",
    "Milliseconds a step, one core": lambda run: f"{1000 * run.seconds.mean():.2f}",
}


class Method(NamedTuple):
    make: accuracy.Make
    max_seeds: int | None = None


OURS = {
    "TP-MOE": Method(lambda seed: TPMoERegressor.paper(seed=seed, n_jobs=1)),
    "GP-MOE": Method(lambda seed: GPMoERegressor.paper(seed=seed, n_jobs=1)),
}


def baselines() -> dict[str, Method]:
    module = command.require("benchmarks.gp_baselines")
    module.use_one_thread()
    return {
        "WISKI": Method(lambda seed: module.WISKI(), max_seeds=1),
        "OSVGP": Method(module.OSVGP, max_seeds=3),
    }


def load(name: str) -> data.Stream:
    """One of the paper's series, standardised."""
    y = peers.standardised(data.read(f"paper/{name}.csv"))
    t = stats.zscore(np.arange(len(y)))
    return [({"t": place}, value) for place, value in zip(t.tolist(), y.tolist(), strict=True)]


def run(label: str, method: Method, series: accuracy.Streams, n_seeds: int) -> accuracy.Runs:
    """Run a method in this process alone, since it is timed."""
    scoring.run(method.make(0), next(iter(series.values()))[:5], SKIP)  # loads the compiled code
    seeds = range(1, n_seeds + 1)[: method.max_seeds]
    return accuracy.run_all(command.Workers(), label, series, seeds, method.make, SKIP)


def mse_cell(errors: Sequence[float]) -> str:
    spread = f" ({stats.sem(errors):.4f})" if len(errors) > 1 else ""
    return f"{np.mean(errors):.4f}{spread}"


def report(results: Mapping[str, accuracy.Runs], series: accuracy.Streams) -> None:
    headings, rows = [HEADINGS[name] for name in series], []
    for method, runs in results.items():
        published = dict(zip(HEADINGS, PUBLISHED[method], strict=True))
        rows.append([method, *(mse_cell([one.mse for one in runs[name]]) for name in series)])
        theirs = ("{:.3f} ({:.3f})".format(*published[name]) for name in series)
        rows.append([f"{method}, published", *theirs])
    rows.append(["Last value", *(mse_cell([peers.last_value(s, SKIP)]) for s in series.values())])
    print_table(["MSE (standard error)", *headings], rows)
    for title, cell in MEASURES.items():
        rows = [
            [method, *map(cell, map(pooled, runs.values()))] for method, runs in results.items()
        ]
        print_table([title, *headings], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser("Print the paper's Table 1 as Markdown.", jobs=False)
    parser.add_argument("--no-peers", action="store_true", help="leave out WISKI and OSVGP")
    parser.add_argument(
        "--seeds", type=command.at_least(1), default=10, help="runs of each model; default: 10"
    )
    parser.add_subset("--series", list(HEADINGS))
    options = parser.parse_args(arguments)
    methods = OURS if options.no_peers else OURS | baselines()
    series = {name: load(name) for name in options.series}
    report({name: run(name, one, series, options.seeds) for name, one in methods.items()}, series)


if __name__ == "__main__":
    main()
