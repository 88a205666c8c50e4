"""Time and memory: `python -m benchmarks.speed [--endless] [--plot OUT.png]`.

Run it with nothing else running. An ARF step is predict + learn of River's scaler and adaptive
random forest, as a mean over 2,000 rows of the Friedman stream. Our models take turns with it, on
one core and with the long memory full. One feature is a seasonal series, and more are Friedman's
function beside idle ones. "10 times" is from 1,000 rows, 8 particles and 4,096 rows of memory. The
forecasts are of the hourly task `hospital`.
"""

from __future__ import annotations

import argparse
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import data, timing
from benchmarks.scoring import print_table
from benchmarks.timing import FULL, Job, race, steady
from river_tpmoe import TPMoEForecaster, TPMoERegressor

Row = tuple[str, float]


def _megabytes(job: Job) -> float:
    return job.model._raw_memory_usage / 1e6


def against_arf() -> Iterator[Row]:
    jobs = {name: make() for name, make in timing.CASES.items()}
    arf, *times = race(timing.arf(), *jobs.values())
    yield "ARF step, ms", 1e3 * arf.mean()
    for name, own in zip(jobs, times, strict=True):
        yield f"{name}, ARF steps", own.mean() / arf.mean()
    ten = times[list(jobs).index("10 features")]
    yield "10 features: 99th percentile ÷ median", np.quantile(ten, 0.99) / np.median(ten)
    yield "10 features: memory, MB", _megabytes(jobs["10 features"])
    for n in 10, 60:
        yield f"The same after {n} rows", _megabytes(steady(data.friedman(n), n))


def forecasts() -> Iterator[Row]:
    rows = data.read("horizons/hospital.csv")[: FULL + 1024]
    full = TPMoEForecaster(regressor=steady(rows).model)
    fresh = [({"model": copy.deepcopy(full)}, 0.0) for _ in range(8)]
    copy.deepcopy(full).forecast(2)  # loads the compiled code

    def forecast_and_learn(model: TPMoEForecaster, x: dict[str, Any], y: float) -> None:
        model.forecast(24)
        model.learn_one(y, x)

    first = Job(None, fresh, lambda _, x, y: x["model"].forecast(168))
    arf, cold, each = race(timing.arf(), first, Job(full, rows[FULL:], forecast_and_learn), turns=8)
    yield "A first forecast of 168 steps, ARF steps", cold.mean() / arf.mean()
    yield "A row and a forecast of 24 steps, ARF steps", each.mean() / arf.mean()


def pool() -> Iterator[Row]:
    for size, n in ((8, 4300), (512, 700)):
        rows = timing.one_feature(n)
        jobs = [steady(rows, 300, n_particles=size, n_jobs=n_jobs) for n_jobs in (1, None)]
        jobs += [steady(rows, 300, n_particles=size, n_jobs=2)] if size == 512 else []
        alone, automatic, *shared = (times.mean() for times in race(*jobs))
        yield f"`n_jobs=None` ÷ 1, {size} particles", automatic / alone
    yield "Speed-up of `n_jobs=2`, 512 particles", alone / shared[0]


def growth() -> Iterator[Row]:
    series, table = timing.one_feature(900), data.friedman(10 * FULL + 1000)
    for name, jobs in (
        ("rows", [steady(timing.one_feature(n), 0) for n in (1000, 10_000)]),
        ("particles", [steady(series, 300, n_particles=n) for n in (8, 80)]),
        (
            "`memory`",
            [steady(table[: k * FULL + 1000], k * FULL, memory=k * 4096) for k in (1, 10)],
        ),
    ):
        small, large = race(*jobs)
        yield f"10 times the {name}: time", large.sum() / small.sum()
        yield f"10 times the {name}: memory", _megabytes(jobs[1]) / _megabytes(jobs[0])


def start() -> Iterator[Row]:
    yield "Import to first prediction, s", timing.first_prediction()
    yield "Compilation, s", timing.compilation()


def endless() -> Iterator[Row]:
    """Steps 5,000 to 10,000 of the long power stream against its last 5,000."""
    rows = data.read("long/power.csv")
    early = steady(rows[:10_000], 5000)
    late = Job(copy.deepcopy(early.model), rows[-5000:])
    timing.steps(late.model, rows[5000:-5000])
    first, last = race(early, late)
    yield f"{len(rows):,} rows: late ÷ early time", last.mean() / first.mean()
    yield "late ÷ early memory", _megabytes(late) / _megabytes(early)
    yield "Checkpoint at the end, KB", len(late.model.to_bytes()) / 1e3


def rows() -> Iterator[Row]:
    for group in against_arf, forecasts, pool, growth, start:
        yield from group()


def plot(path: str) -> None:
    """Cost against particles, window and features."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    series = timing.one_feature(700)
    sweeps = {
        "particles": {n: (series, {"n_particles": n}) for n in (2, 8, 32, 128, 512)},
        "window": {n: (series, {"window": n}) for n in (24, 48, 96, 192, 384)},
        "features": {n: (timing.wide(n, 700), {}) for n in (5, 10, 40, 200)},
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
        print_table(["Case", "Result"], endless() if arguments.endless else rows())
