"""Traits of the target: what happens to it, what values it takes, and how it is recorded."""

from __future__ import annotations

import math

import numpy as np

from benchmarks.generator.draft import Draft, log_uniform, standardised


def level_shifts(table: Draft) -> None:
    shifts = [(table.some_row(), table.effect(2, 20)) for _ in range(table.rng.integers(1, 4))]
    for row, size in shifts:
        table.y[row:] += size


def changing_noise(table: Draft) -> None:
    """A stretch of the table is much noisier than the rest."""
    start = table.some_row(0, 0.8)
    stretch = table.y[start : start + table.some_row(0.1, 0.5)]
    stretch += table.effect(1, 10) * table.rng.normal(size=len(stretch))


def heavy_tails(table: Draft) -> None:
    table.y += table.effect(0.3, 1) * table.rng.standard_t(table.rng.uniform(2, 4), table.n)


def spikes(table: Draft) -> None:
    rows = table.some_rows(0.002, 0.03)
    table.y[rows] += table.effect(5, 50) * table.rng.uniform(0.5, 1.5, len(rows))


def skew(table: Draft) -> None:
    """The target is log-normal, as incomes and claims are."""
    deviations = standardised(table.y).clip(-5, 5)
    table.y = table.spread * np.exp(table.rng.uniform(0.5, 2) * deviations)


def fast_growth(table: Draft) -> None:
    """The target grows exponentially, to between 20 and 100,000 times its size."""
    table.make_positive()
    table.y *= log_uniform(table.rng, 20, 1e5) ** (table.steps / table.steps.max())


def collapse(table: Draft) -> None:
    """Within 1 to 30 rows, the target falls to a small part of its size, and stays there."""
    table.make_positive()
    progress = (np.arange(table.n) - table.some_row()) / table.rng.integers(1, 31)
    table.y *= log_uniform(table.rng, 0.001, 0.1) ** progress.clip(0, 1)


def running_total(table: Draft) -> None:
    """A meter, which half of the time is reset at regular intervals."""
    table.make_positive()
    length = table.rng.choice([table.n, table.rng.integers(10, 150)])
    table.y = np.concatenate([table.y[i : i + length].cumsum() for i in range(0, table.n, length)])


def counts(table: Draft) -> None:
    """Poisson counts, with a mean of about 0.3 to 200."""
    rates = np.exp(table.rng.uniform(0.3, 1) * standardised(table.y).clip(-4, 4))
    table.y = table.rng.poisson(log_uniform(table.rng, 0.3, 200) * rates).astype(float)


def rating(table: Draft) -> None:
    """Whole numbers from 0 to a top mark, which may be 1."""
    marks = table.rng.choice([1, 4, 10])
    table.y = np.digitize(table.y, np.quantile(table.y, np.sort(table.rng.random(marks)))) * 1.0


def percentage(table: Draft) -> None:
    """The target crowds towards 0 or 100."""
    odds = table.rng.normal() + table.rng.uniform(1, 3) * standardised(table.y)
    table.y = 100 / (1 + np.exp(-odds))


def rounding(table: Draft) -> None:
    unit = 10.0 ** math.floor(math.log10(table.spread * table.rng.uniform(1, 2)))
    table.y = unit * np.round(table.y / unit)


def cap(table: Draft) -> None:
    """Between 5% and 60% of the targets are at their ceiling."""
    table.y = np.minimum(table.y, np.quantile(table.y, table.rng.uniform(0.4, 0.95)))


def many_zeros(table: Draft) -> None:
    """Between 30% and 95% of the targets are 0: either the lowest, or any."""
    if table.rng.random() < 0.5:
        table.y = np.maximum(table.y - np.quantile(table.y, table.rng.uniform(0.3, 0.95)), 0)
    else:
        table.make_positive()
        table.y[table.some_rows(0.3, 0.95)] = 0


def held_values(table: Draft) -> None:
    """The target is updated only now and then, as a list price is."""
    updates = np.zeros(table.n, int)
    rows = table.some_rows(0.03, 0.3)
    updates[rows] = rows
    table.y = table.y[np.maximum.accumulate(updates)]


def idle_start(table: Draft) -> None:
    """The target is 0, or stuck at one value, for up to 40% of the rows."""
    start = table.some_row(0.05, 0.4)
    table.y[:start] = table.rng.choice([0, table.y[start]], p=[0.7, 0.3])


def outage(table: Draft) -> None:
    """The target is 0, or stuck at its last value, for 10 to 80 rows."""
    start = table.some_row()
    table.y[start : start + table.rng.integers(10, 81)] = table.rng.choice([0, table.y[start]])


def huge_offset(table: Draft) -> None:
    table.y += table.spread * log_uniform(table.rng, 1e4, 1e8)


def extreme_units(table: Draft) -> None:
    table.y *= 10.0 ** table.rng.choice([-9, -6, 6, 9])


EVENTS = level_shifts, changing_noise, heavy_tails, spikes, skew, fast_growth, collapse
KINDS = running_total, counts, rating, percentage
RECORDING = rounding, cap, many_zeros, held_values, idle_start, outage, huge_offset, extreme_units
