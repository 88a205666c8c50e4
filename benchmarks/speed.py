"""The speed targets: `python -m benchmarks.speed [--endless] [--plot OUT.png]`.

Run it with nothing else running.
"""

from __future__ import annotations

import argparse
import copy
from collections.abc import Iterator

import numpy as np

from benchmarks import data, peak, timing
from benchmarks.scoring import print_table
from benchmarks.timing import Job, race, steady
from river_tpmoe import TPMoERegressor

Row = tuple[str, float, str]


def against_arf() -> Iterator[Row]:
    jobs = timing.paper_on_canada(), steady(timing.one_feature()), steady(data.friedman(3100))
    arf, paper, one, ten = race(timing.arf(), *jobs)
    yield "ARF step, ms", 1e3 * arf.mean(), ""
    yield "`.paper()` on Canada, ARF steps", paper.mean() / arf.mean(), "≤ 1"
    yield "Defaults, one feature, ARF steps", one.mean() / arf.mean(), "≤ 0.25"
    yield "Defaults, 10 features, ARF steps", ten.mean() / arf.mean(), "≤ 1"
    for name, times in (("one feature", one), ("10 features", ten)):
        yield (
            f"99th percentile ÷ median, {name}",
            np.quantile(times, 0.99) / np.median(times),
            "≤ 5",
        )
    yield "Memory, 10 features, MB", jobs[2].model._raw_memory_usage / 1e6, "≤ 10"


def pool() -> Iterator[Row]:
    for size, n in ((32, 4300), (128, 1500), (512, 700)):
        rows = timing.one_feature(n)
        jobs = [steady(rows, 300, n_particles=size, n_jobs=n_jobs) for n_jobs in (1, None)]
        jobs += [steady(rows, 300, n_particles=size, n_jobs=2)] if size == 512 else []
        alone, automatic, *shared = (times.mean() for times in race(*jobs))
        yield f"`n_jobs=None` ÷ 1, {size} particles", automatic / alone, "≤ 1.05"
    yield "Speed-up of `n_jobs=2`, 512 particles", alone / shared[0], "≥ 1.6"


def growth() -> Iterator[Row]:
    for name, jobs in (
        ("particles", [steady(timing.one_feature(900), 300, n_particles=n) for n in (32, 320)]),
        ("rows", [steady(timing.one_feature(n), 0) for n in (1000, 10_000)]),
    ):
        small, large = race(*jobs)
        memory = jobs[1].model._raw_memory_usage / jobs[0].model._raw_memory_usage
        yield f"10 times the {name}: time", large.sum() / small.sum(), "≤ 11"
        yield f"10 times the {name}: memory", memory, "≤ 11"


def endless() -> Iterator[Row]:
    """Steps 5,000 to 10,000 of the long power stream against its last 5,000."""
    rows = data.read("long/power.csv")
    early = steady(rows[:10_000], 5000)
    model = copy.deepcopy(early.model)
    timing.steps(model, rows[5000:-5000])
    first, last = race(early, Job(model, rows[-5000:]))
    yield "52,416 rows: late ÷ early time", last.mean() / first.mean(), "≤ 1.2"
    yield "late ÷ early memory", model._raw_memory_usage / early.model._raw_memory_usage, "1"
    yield "Checkpoint at the end, KB", len(model.to_bytes()) / 1e3, "≤ 500"


def rows() -> Iterator[Row]:
    yield from against_arf()
    yield from pool()
    yield from growth()
    yield "Import to first prediction, s", timing.first_prediction(), "≤ 1.5"
    yield "Compilation, s", timing.compilation(), "≤ 30"
    top = peak.peak_flops()
    yield "One core's peak, GFLOP/s", top / 1e9, ""
    for name, flops in peak.loop_flops().items():
        yield f"{name}, % of peak", 100 * flops / top, ""


def plot(path: str) -> None:
    """Cost against particles, window and features."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    def regression(n_features: int) -> data.Stream:
        x = np.random.default_rng(0).normal(size=(700, n_features + 1))
        return [(dict(enumerate(row[1:])), np.sin(row[1]) + row[0] / 10) for row in x.tolist()]

    sweeps = {
        "particles": {n: (timing.one_feature(700), {"n_particles": n}) for n in (8, 32, 128, 512)},
        "window": {n: (timing.one_feature(700), {"window": n}) for n in (24, 48, 96, 192, 384)},
        "features": {n: (regression(n), {}) for n in (1, 3, 10, 50, 200)},
    }
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    for ax, (name, sweep) in zip(figure.subplots(1, 3, sharey=True), sweeps.items(), strict=True):
        jobs = [steady(stream, 450, **options) for stream, options in sweep.values()]
        arf, *costs = (times.mean() for times in race(timing.arf(), *jobs, turns=5))
        ax.loglog(list(sweep), np.divide(costs, arf), marker="o")
        ax.axhline(1, color="grey", linestyle=":")
        ax.minorticks_off()
        ax.set_xticks(list(sweep), map(str, sweep))
        ax.set_xlabel(name)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
    figure.axes[0].set_ylabel("predict + learn, in ARF steps")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--endless", action="store_true", help=endless.__doc__)
    parser.add_argument("--plot", metavar="OUT.png", help=plot.__doc__)
    arguments = parser.parse_args()
    TPMoERegressor(n_jobs=1).learn_one({}, 0.0)
    if arguments.plot:
        plot(arguments.plot)
    else:
        print_table(["Case", "Result", "Target"], endless() if arguments.endless else rows())
