"""The caller's columns, checked, as arrays."""

from __future__ import annotations

import collections
import dataclasses
import datetime as dt
import itertools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
from matplotlib import dates

from river_tpmoe.plot.style import GREY, PALETTE

_COLOURED_EXPERTS = 24
# After the target first moves, a band may still be a guess for a few rows. It is one if it is so
# many times as wide as those that follow.
WARM_UP_ROWS, _FOLLOWING_ROWS, _GUESSED = 6, 30, 2.5


@dataclasses.dataclass(frozen=True)
class Rows:
    """Each array has an entry for each row. NaN is a value that is not drawn."""

    places: np.ndarray
    targets: np.ndarray
    means: np.ndarray
    lowers: np.ndarray
    uppers: np.ndarray
    shades: np.ndarray  # of the points, as "#rrggbb"
    alarms: np.ndarray
    reasons: np.ndarray  # of an incident, on each of its unusual rows; else ""
    expected: np.ndarray  # on those rows
    meanings: dict[str, str]  # of each shade
    first_date: Any  # None if the places are numbers

    def take(self, rows: np.ndarray | slice) -> Rows:
        fields: dict[str, Any] = {
            name: v[rows] if isinstance(v, np.ndarray) else v for name, v in vars(self).items()
        }
        return Rows(**fields)

    def tidied(self) -> Rows:
        """Return them in the order of their places, without the predictions of the warm-up."""
        order = np.argsort(self.places, kind="stable")[: np.isfinite(self.places).sum()]
        return self.without_predictions(self._n_guessed()).take(order)

    def without_predictions(self, n_first: int) -> Rows:
        hidden = np.where(np.arange(len(self.places)) < n_first, np.nan, 0.0)
        means, lowers, uppers = (v + hidden for v in (self.means, self.lowers, self.uppers))
        return dataclasses.replace(self, means=means, lowers=lowers, uppers=uppers)

    @property
    def n_past(self) -> int:
        """The number of rows up to the last target, of tidied rows. The rest are the forecast."""
        observed = np.flatnonzero(np.isfinite(self.targets))
        return int(observed[-1]) + 1 if len(observed) else 0

    def _n_guessed(self) -> int:
        observed = np.flatnonzero(np.isfinite(self.targets))
        moved = observed[self.targets[observed] != self.targets[observed[:1]]]
        if not len(moved):
            return 0
        widths = (self.uppers - self.lowers)[: observed[-1] + 1]
        following = widths[moved[0] + 1 :][:_FOLLOWING_ROWS]
        if np.isnan(following).all():
            return 0
        guesses = widths[: moved[0] + WARM_UP_ROWS] > _GUESSED * np.nanmedian(following)
        return int(np.flatnonzero(guesses)[-1]) + 1 if guesses.any() else 0


def read_rows(
    x: Collection[Any],
    y: Collection[Any],
    mean: Collection[Any],
    lower: Collection[Any],
    upper: Collection[Any],
    experts: Collection[Hashable] | None,
    alarms: Collection[Any] | None,
    incidents: Collection[tuple[str, float]] | None = None,
) -> Rows:
    """`incidents` has each row's reason and expected value."""
    places, first_date = read_places(x)
    given = {"y": y, "mean": mean, "lower": lower, "upper": upper}
    targets, means, lowers, uppers = (
        _column(n, values, len(places)) for n, values in given.items()
    )
    raised = np.zeros(len(places)) if alarms is None else _column("alarms", alarms, len(places))
    shades, meanings = _shades(experts, np.isfinite(targets))
    marks = incidents or [("", np.nan)] * len(places)
    reasons, expected = map(np.array, zip(*marks, strict=True))
    columns = places, targets, means, lowers, uppers, shades, raised >= 0.5, reasons, expected
    return Rows(*columns, meanings, first_date)


def floats(name: str, values: Collection[Any]) -> np.ndarray:
    try:
        return np.array([np.nan if value is None else float(value) for value in values])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a sequence of numbers: {error}") from error


def check_length(name: str, values: Collection[Any], n_rows: int) -> None:
    if len(values) != n_rows:
        raise ValueError(f"{name} has {len(values)} values, but x has {n_rows}")


def read_places(x: Collection[Any]) -> tuple[np.ndarray, Any]:
    """Return `x` as matplotlib's numbers and, if it holds dates, the first of them."""
    known = np.array([place is not None and place == place for place in x])  # NaN, NaT: unequal
    if not known.any():
        raise ValueError("x is empty: there is nothing to plot")
    given = list(itertools.compress(x, known))
    if not all(isinstance(place, dt.date | np.datetime64) for place in given):
        return floats("x, unless it holds only dates,", x), None
    places = np.full(len(x), np.nan)
    places[known] = dates.date2num(given)
    return places, given[0]


def _column(name: str, values: Collection[Any], n_rows: int) -> np.ndarray:
    column = floats(name, values)
    check_length(name, column, n_rows)
    return np.where(np.isfinite(column), column, np.nan)


def _shades(
    experts: Collection[Hashable] | None, has_target: np.ndarray
) -> tuple[np.ndarray, dict[str, str]]:
    """Return each row's colour, and their meanings. They go round, so neighbours differ."""
    n_rows = len(has_target)
    if experts is None:
        return np.full(n_rows, PALETTE[0]), {PALETTE[0]: "observed"}
    rows = np.arange(n_rows) if len(experts) == n_rows else np.flatnonzero(has_target)
    # A resumed model also labels rows from before this picture: line the two up at their ends.
    labelled = list(zip(rows[::-1], list(experts)[::-1], strict=False))[::-1]
    counts = collections.Counter(label for _, label in labelled if label is not None)
    main = {label for label, count in counts.most_common(_COLOURED_EXPERTS) if count > 1}
    colours = dict(zip(filter(main.__contains__, counts), itertools.cycle(PALETTE), strict=False))
    shades = np.full(n_rows, GREY)
    for row, label in labelled:
        shades[row] = colours.get(label, GREY)
    meanings = {}
    for colour in dict.fromkeys(colours.values()):
        own = [str(label) for label in colours if colours[label] == colour]
        meanings[colour] = f"observed, expert {' or '.join(own)}"
    return shades, meanings | {GREY: "observed, other" if colours else "observed"}
