"""Traits of the features: further columns, and faults in a column that matters."""

from __future__ import annotations

import numpy as np

from benchmarks.generator.draft import Draft, log_uniform, standardised


def _add_category(table: Draft, name: str, count: int) -> None:
    """The levels' shares follow Zipf's law, and each level shifts the target."""
    shares = 1 / np.arange(1, count + 1)
    levels = table.rng.choice(count, table.n, p=shares / shares.sum())
    table.columns[name] = np.array([f"{name} {level}" for level in levels])
    table.y += table.effect(0.3, 3) * table.rng.normal(size=count)[levels]


def categories(table: Draft) -> None:
    for name in ("kind", "region", "grade")[: table.rng.integers(1, 4)]:
        _add_category(table, name, table.rng.integers(2, 9))


def many_levels(table: Draft) -> None:
    _add_category(table, "product", table.rng.integers(30, 300))


def rare_flag(table: Draft) -> None:
    """A promotion, say, on 1% to 5% of the rows."""
    flags = np.isin(np.arange(table.n), table.some_rows(0.01, 0.05))
    table.columns["flag"] = flags
    table.y += table.effect(2, 10) * flags


def skewed_feature(table: Draft) -> None:
    """The target follows the logarithm of a feature that spans orders of magnitude."""
    table.add_driver("size", table.rng.normal(5, table.rng.uniform(1, 3), table.n))
    table.columns["size"] = np.exp(table.columns["size"])


def drifting_feature(table: Draft) -> None:
    """A feature keeps leaving the range that it has had."""
    table.add_driver("age", table.rng.exponential(size=table.n).cumsum())


def changing_slope(table: Draft) -> None:
    """A feature's effect changes at some row."""
    row, values = table.some_row(), standardised(table.measurement())
    table.y[row:] += table.effect(1, 3) * values[row:]


def irrelevant_features(table: Draft) -> None:
    for d in range(table.rng.integers(3, 25)):
        table.columns[f"other{d}"] = table.rng.normal(0, log_uniform(table.rng, 0.1, 100), table.n)


def collinear_features(table: Draft) -> None:
    """One quantity is given in two units, and measured a second time."""
    values = table.measurement()
    table.columns["converted"] = 1.8 * values + 32
    table.columns["remeasured"] = values + table.rng.normal(0, 0.02 * values.std(), table.n)


def constant_feature(table: Draft) -> None:
    """A setting without effect, which half of the time is changed once."""
    changed = np.arange(table.n) >= table.rng.choice([table.some_row(), table.n])
    table.columns["setting"] = np.where(changed, table.rng.choice([2.0, 50.0, 1000.0]), 1.0)


def identifier(table: Draft) -> None:
    """A serial number, a random number or a code, which says nothing of the target."""
    serial = 10_000 + table.rng.integers(1, 4, table.n).cumsum()
    drawn = table.rng.integers(10**8, 10**9, table.n)
    kinds = serial, drawn, np.array([f"order {number:x}" for number in drawn])
    table.columns["id"] = kinds[table.rng.integers(len(kinds))]


def glitch(table: Draft) -> None:
    """A feature reads 9999 on a few rows."""
    table.measurement()[table.some_rows(0.001, 0.01)] = 9999


def missing_code(table: Draft) -> None:
    """A feature is often -999, which stands for a missing value."""
    table.measurement()[table.some_rows(0.03, 0.3)] = -999


def changed_unit(table: Draft) -> None:
    """From some row on, a feature is given in another unit."""
    table.measurement()[table.some_row() :] *= table.rng.choice([0.001, 0.1, 2.54, 1000])


def stuck_feature(table: Draft) -> None:
    values, start = table.measurement(), table.some_row(0, 0.8)
    values[start : start + table.some_row(0.1, 0.4)] = values[start]


def late_feature(table: Draft) -> None:
    table.measurement()[: table.some_row()] = np.nan


def dropped_feature(table: Draft) -> None:
    table.measurement()[table.some_row() :] = np.nan


def missing_values(table: Draft) -> None:
    """Every column has empty cells."""
    table.measurement()
    for name, cells in table.columns.items():
        table.columns[name] = cells.astype(float if cells.dtype == float else object)
        table.columns[name][table.some_rows(0.01, 0.4)] = None


COLUMNS = (
    *(categories, many_levels, rare_flag, skewed_feature, drifting_feature, changing_slope),
    *(irrelevant_features, collinear_features, constant_feature, identifier),
)
FAULTS = (
    *(changed_unit, stuck_feature, glitch, missing_code),
    *(late_feature, dropped_feature, missing_values),
)
