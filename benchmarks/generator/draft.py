"""A table that is being generated."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.data import Stream

Columns = dict[str, np.ndarray]
Base = Callable[[np.random.Generator, int], tuple[np.ndarray, Columns]]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1.0)


class Draft:
    """The target and the features as arrays. A missing cell is NaN or None.

    `steps` has each row's time step, which rows of different series share.
    """

    def __init__(self, rng: np.random.Generator, base: Base, n: int):
        self.rng, self.base, self.n = rng, base, n
        signal, self.columns = base(rng, n)
        level = rng.choice([0.0, rng.uniform(3, 30)], p=[0.25, 0.75])  # most targets are positive
        self.y = log_uniform(rng, 0.01, 1000) * (level + standardised(signal))
        self.steps = np.arange(n)

    @property
    def spread(self) -> float:
        """The target's standard deviation, which is the unit of most traits."""
        return float(self.y.std()) or 1.0

    def some_row(self, earliest: float = 0.2, latest: float = 0.8) -> int:
        """A row between these shares of the table."""
        return int(self.n * self.rng.uniform(earliest, latest))

    def some_rows(self, fewest: float, most: float) -> np.ndarray:
        """Scattered rows, at least one, whose share of the table is between these."""
        count = math.ceil(self.n * self.rng.uniform(fewest, most))
        return self.rng.choice(self.n, count, replace=False)

    def effect(self, smallest: float, largest: float) -> float:
        """A change of the target in either direction, of between so many standard deviations."""
        return self.spread * self.rng.choice([-1, 1]) * log_uniform(self.rng, smallest, largest)

    def add_driver(self, name: str, values: np.ndarray) -> None:
        """Add a numeric feature, and its linear effect to the target."""
        self.columns[name] = values
        self.y = self.y + self.effect(0.5, 2) * standardised(values)

    def measurement(self) -> np.ndarray:
        """The column `x0`, a feature that matters, to change in place. It is added if need be."""
        if "x0" not in self.columns:
            self.add_driver("x0", self.rng.normal(20, 5, self.n))
        return self.columns["x0"]

    def make_positive(self) -> None:
        """Shift the target to above 0, unless it is there."""
        if self.y.min() <= 0:
            self.y = self.y - self.y.min() + self.spread * self.rng.uniform(0.1, 2)

    def reorder(self, order: np.ndarray) -> None:
        """Take these rows, in this order."""
        self.y, self.steps = self.y[order], self.steps[order]
        self.columns = {name: cells[order] for name, cells in self.columns.items()}

    def rows(self) -> Stream:
        """The table in Python's own types. A missing cell is left out of its row."""
        columns = {name: cells.tolist() for name, cells in self.columns.items()}
        return [
            ({name: cells[i] for name, cells in columns.items() if _is_filled(cells[i])}, y)
            for i, y in enumerate(self.y.astype(float).tolist())
        ]


def _is_filled(cell: Any) -> bool:
    return cell is not None and not (isinstance(cell, float) and math.isnan(cell))
