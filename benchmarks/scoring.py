"""Progressive validation, and the tables that the benchmarks print."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.data import Stream

WARM_UP = 10  # scoring starts at the 11th point
SEEDS = (1, 2, 3)


class Run(NamedTuple):
    """One value for each scored row, in standardised units."""

    errors: np.ndarray
    log_densities: np.ndarray
    pits: np.ndarray  # the predictive cdf at the target
    seconds: np.ndarray  # of predicting and learning, not of scoring

    @property
    def mse(self) -> float:
        return float(np.mean(self.errors**2))

    @property
    def log_density(self) -> float:
        return float(np.mean(self.log_densities))


def pooled(runs: Iterable[Run]) -> Run:
    """The rows of several runs as one."""
    return Run(*map(np.concatenate, zip(*runs, strict=True)))


def run(model: Any, stream: Stream, skip: int = WARM_UP) -> Run:
    """Learn `skip` rows. Then predict each row before learning it."""
    rows = []
    for x, y in stream[:skip]:
        model.learn_one(x, y)
    for x, y in stream[skip:]:
        start = time.perf_counter()
        dist = model.predict_dist_one(x)
        model.learn_one(x, y)
        elapsed = time.perf_counter() - start
        rows.append((dist.mean - y, dist.logpdf(y), dist.cdf(y), elapsed))
    errors, log_densities, pits, seconds = np.array(rows).T
    sd = np.std([y for _, y in stream])
    return Run(errors / sd, log_densities + np.log(sd), pits, seconds)


def predictions(model: Any, stream: Iterable[tuple[Any, float]]) -> np.ndarray:
    """What a River regressor predicts for each row before it learns it."""
    found = []
    for x, y in stream:
        found.append(model.predict_one(x) or 0.0)
        model.learn_one(x, y)
    return np.array(found)


def anomaly_scores(detector: Any, rows: Iterable[tuple[Any, ...]]) -> np.ndarray:
    """What a River detector scores each row before it learns it."""
    found = []
    for row in rows:
        found.append(detector.score_one(*row))
        detector.learn_one(*row)
    return np.array(found, float)


def coverage(pits: np.ndarray, level: float) -> float:
    """The share of targets inside the central interval."""
    return float(np.mean(np.abs(2 * pits - 1) <= level))


def percent_covered(pits: np.ndarray, level: float) -> str:
    """The same, as a cell of a table."""
    return f"{100 * coverage(pits, level):.1f}"


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print()
