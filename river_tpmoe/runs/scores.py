"""Running scores of one-step predictions, beside those of repeating the last value."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Sequence

from river_tpmoe.panel.predictor import Result
from river_tpmoe.panel.summary import aligned, coverage_name


class Scores:
    """An interval that was a guess, since the target had not varied yet, is not scored."""

    def __init__(self) -> None:
        self._sums: dict[str, float] = collections.defaultdict(float)
        self._counts: collections.Counter[str] = collections.Counter()

    @property
    def count(self) -> int:
        return self._counts["mse"]

    def add(self, y: float, last_value: float, result: Result) -> None:
        error, change = y - result.mean, y - last_value
        terms = {
            "mse": error * error,
            "mae": abs(error),
            "last_mse": change * change,
            "last_mae": abs(change),
        }
        if result.has_unit:
            terms |= {"crps": result.crps, "log_score": result.log_score}
            for place, (lower, upper) in enumerate(result.intervals):
                terms[f"coverage {place}"] = float(lower <= y <= upper)
        for name, term in terms.items():
            self._sums[name] += term
            self._counts[name] += 1

    def figure(self, name: str) -> str:
        if not self._counts[name]:
            return "-"
        return format(self._sums[name] / self._counts[name], ".1%" if "coverage" in name else ".6g")

    def table(self, levels: Sequence[float]) -> str:
        rows = [
            ("", "TP-MOE", "last value"),
            ("MSE", self.figure("mse"), self.figure("last_mse")),
            ("MAE", self.figure("mae"), self.figure("last_mae")),
            ("CRPS", self.figure("crps"), ""),
            ("log score", self.figure("log_score"), ""),
            *((title, self.figure(name), "") for name, title in _coverages(levels).items()),
        ]
        return side_by_side(rows)


def side_by_side(rows: Iterable[tuple[str, str, str]]) -> str:
    """Return a table of a score's name, the model's figure and a baseline's."""
    return "\n".join(f"{name:<14}{ours:>12}{other:>14}".rstrip() for name, ours, other in rows)


def group_table(heading: str, groups: Iterable[tuple[str, Scores]], levels: Sequence[float]) -> str:
    """Return a line for each group."""
    columns = {"mse": "MSE", "last_mse": "last value", "mae": "MAE", "last_mae": "last value"}
    columns |= {"crps": "CRPS", "log_score": "log score", **_coverages(levels)}
    rows = [[name, f"{scores.count:,}", *map(scores.figure, columns)] for name, scores in groups]
    return aligned([[heading, "scored", *columns.values()], *rows], n_left=1)


def _coverages(levels: Sequence[float]) -> dict[str, str]:
    return {f"coverage {place}": coverage_name(level) for place, level in enumerate(levels)}
