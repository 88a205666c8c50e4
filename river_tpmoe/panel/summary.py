"""The scores of a backtest, as text."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from river_tpmoe.panel.names import key_name, key_names
from river_tpmoe.panel.totals import Stretch


def coverage_name(level: float) -> str:
    return f"{100 * level:g}% coverage"


def aligned(rows: Sequence[Sequence[str]], n_left: int) -> str:
    """Return rows as a table, whose first `n_left` columns are text and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if i < n_left else str.rjust for i in range(len(widths))]
    return "\n".join(
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    )


class BacktestScores:
    """The quantile loss is twice the mean pinball loss of the median and the intervals' ends."""

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = levels
        self._shares = np.array([0.5, *(0.5 + side * p for p in levels for side in (-0.5, 0.5))])
        self._sums: dict[Hashable, np.ndarray] = {}  # a count, and the sum of each score

    def add(self, key: Hashable, stretches: Sequence[Stretch]) -> None:
        actual = np.concatenate([own.rows.targets for own in stretches])[:, None]
        tested = [pair for own in stretches for pair in zip(own.results, own.naive, strict=True)]
        points = np.array([(result.mean, naive, result.median) for result, naive in tested])
        ends = np.array([result.intervals for result, _ in tested]).reshape(len(tested), -1)
        errors = actual - np.hstack([points[:, 2:], ends])
        losses = 2.0 * np.maximum(self._shares * errors, (self._shares - 1.0) * errors)
        covered = (ends[:, ::2] <= actual) & (actual <= ends[:, 1::2])
        scores = np.column_stack([np.abs(actual - points), losses.mean(axis=1), covered])
        self._sums[key] = np.array([len(tested), *scores.sum(axis=0)])

    def text(self, heading: str) -> str:
        """A line for each series and one for all, and where naive wins."""
        keys = list(self._sums)
        lines = [(key_name(key), self._sums[key]) for key in keys] if heading else []
        pooled = np.sum([self._sums[key] for key in keys], axis=0)
        titles = [heading, "rows", "MAE", "naive MAE", "median's MAE", "quantile loss"]
        table = [[*titles, *map(coverage_name, self._levels)]]
        for name, sums in [*lines, ("Pooled" if heading else "", pooled)]:
            means = sums[1:] / sums[0]
            errors, shares = (f"{v:.6g}" for v in means[:4]), (f"{v:.1%}" for v in means[4:])
            table.append([name, f"{int(sums[0]):,}", *errors, *shares])
        return f"{aligned(table, n_left=1)}\n{self._verdict(keys, pooled, bool(heading))}"

    def _verdict(self, keys: Sequence[Hashable], pooled: np.ndarray, has_groups: bool) -> str:
        lost = [key for key in keys if self._sums[key][2] < self._sums[key][1]]
        if not lost:
            where = " on any series" * has_groups
            return f"The naive forecast does not have a lower MAE{where}."
        if not has_groups:
            return "The naive forecast wins: it has the lower MAE."
        overall = " It also wins pooled." if pooled[2] < pooled[1] else ""
        return (
            f"The naive forecast wins, with a lower MAE, on {len(lost):,} of {len(keys):,} series: "
            f"{key_names(lost)}.{overall}"
        )
