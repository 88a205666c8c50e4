"""The incident detector on steady noise: `python -m benchmarks.false_alarms`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import signal

from benchmarks import command, data
from benchmarks.scoring import anomaly_scores, print_table
from river_tpmoe import TPMoEAnomalyDetector

ROWS = 5000
SEEDS = (1001, 1002)
NOISES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "Gaussian": lambda rng: rng.normal(size=ROWS),
    "Gaussian on a season": lambda rng: rng.normal(10 * np.sin(np.arange(ROWS) * np.pi / 12)),
    "Autoregressive, 0.9": lambda rng: signal.lfilter([1], [1, -0.9], rng.normal(size=ROWS)),
    "Poisson, mean 2": lambda rng: rng.poisson(2, ROWS),
    "Student-t, 4 degrees of freedom": lambda rng: rng.standard_t(4, ROWS),
    "Lognormal, sigma 0.7": lambda rng: rng.lognormal(0, 0.7, ROWS),
}


def count_alarms(noise: str, seed: int) -> int:
    """How many alarms a new detector raises on one stream of that noise."""
    stream = data.as_series(NOISES[noise](np.random.default_rng(seed)))
    return int(np.sum(anomaly_scores(TPMoEAnomalyDetector(kind="incident", seed=1), stream) >= 0.5))


def main(arguments: Sequence[str] | None = None) -> None:
    options = command.Parser(__doc__).parse_args(arguments)
    with command.workers(options.jobs) as workers:
        found = workers.repeat(
            "Noises", {name: partial(count_alarms, name) for name in NOISES}, SEEDS
        )
    header = ["Noise", f"Alarms in {len(SEEDS)} streams of {ROWS:,} rows", f"In {ROWS:,} rows"]
    print_table(header, ((name, sum(counts), np.mean(counts)) for name, counts in found.items()))


if __name__ == "__main__":
    main()
