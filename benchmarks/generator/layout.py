"""Traits of the rows' arrangement: several series in one table, and the order of the rows."""

from __future__ import annotations

import numpy as np

from benchmarks.generator.draft import Draft, standardised


def _split(table: Draft, series: np.ndarray, steps: np.ndarray) -> None:
    """Give each series a level, a scale and, unless features explain the target, its own path."""
    rng, count = table.rng, series.max() + 1
    paths = standardised(table.y)
    if not table.columns:
        for one in range(count):
            paths[series == one] = standardised(table.base(rng, table.n)[0])[steps[series == one]]
    sizes = rng.lognormal(0, rng.uniform(0.2, 1.5), count)
    table.y = sizes[series] * (table.y.mean() + table.spread * paths)
    table.steps = steps
    named = rng.random() < 0.7
    table.columns["site"] = np.array([f"site {s}" for s in series]) if named else 101 + series


def interleaved_series(table: Draft) -> None:
    """Every time step has a row of each series. A name or a number tells them apart."""
    steps, series = np.divmod(np.arange(table.n), table.rng.integers(2, 25))
    _split(table, series, steps)


def series_in_blocks(table: Draft) -> None:
    """Each series is given whole before the next, and its time starts again."""
    series, steps = np.divmod(np.arange(table.n), table.rng.integers(5, 150))
    _split(table, series, steps)


def series_at_random(table: Draft) -> None:
    """Series report at their own rates, in no fixed turn."""
    shares = table.rng.dirichlet(np.ones(table.rng.integers(2, 12)))
    _split(table, table.rng.choice(len(shares), table.n, p=shares), table.steps)


def sorted_by_feature(table: Draft) -> None:
    table.reorder(np.argsort(table.rng.choice([-1, 1]) * table.measurement(), kind="stable"))


def sorted_by_target(table: Draft) -> None:
    """A ranking, from the top or from the bottom."""
    table.reorder(np.argsort(table.rng.choice([-1, 1]) * table.y, kind="stable"))


def newest_first(table: Draft) -> None:
    table.reorder(np.arange(table.n)[::-1])


def late_rows(table: Draft) -> None:
    """Some rows arrive up to 20 places late."""
    places, late = np.arange(table.n), table.some_rows(0.02, 0.2)
    places[late] += table.rng.integers(2, 21, len(late))
    table.reorder(np.argsort(places, kind="stable"))


def repeated_rows(table: Draft) -> None:
    """Some rows are there two to four times, as after a join."""
    copies = np.ones(table.n, int)
    copies[table.some_rows(0.05, 1)] = table.rng.integers(2, 5)
    table.reorder(np.repeat(np.arange(table.n), copies)[: table.n])


SERIES = interleaved_series, series_in_blocks, series_at_random
ORDERS = sorted_by_feature, sorted_by_target, newest_first, late_rows, repeated_rows
