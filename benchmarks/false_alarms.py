"""The incident detector on steady noise: `python -m benchmarks.false_alarms`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import signal

from benchmarks import data
from benchmarks.scoring import print_table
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


def alarms(stream: data.Stream, seed: int = 1) -> list[int]:
    """The rows at which a new detector raises an alarm."""
    detector, found = TPMoEAnomalyDetector(kind="incident", seed=seed), []
    for row, (x, y) in enumerate(stream):
        if detector.score_one(x, y) >= 0.5:
            found.append(row)
        detector.learn_one(x, y)
    return found


def _count(noise: Callable[[np.random.Generator], np.ndarray]) -> tuple[int, float]:
    n = sum(len(alarms(data.as_series(noise(np.random.default_rng(seed))))) for seed in SEEDS)
    return n, 5000 * n / (ROWS * len(SEEDS))


def main() -> None:
    header = ["Noise", f"Alarms in {len(SEEDS)} streams of {ROWS:,} rows", "In 5,000 rows"]
    print_table(header, ((name, *_count(noise)) for name, noise in NOISES.items()))


if __name__ == "__main__":
    main()
