"""Pictures of a run: predictions with their band, and calibration. Needs the `plot` extra."""

from __future__ import annotations

import collections
import datetime as dt
import itertools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

try:
    from matplotlib import colors, dates, ticker
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "plotting needs matplotlib: install river-tpmoe's plot extra, or `pip install matplotlib`",
        name=error.name,
    ) from error

__all__ = ["plot_calibration", "plot_predictions"]

_RED, _GREY, _BAND = "#c1272d", "#808080", "#d5dbe3"
_PALETTE = ["#0072b2", "#e69f00", "#009e73", "#8e5fbf", "#56b4e9", "#8c564b", "#e377c2", "#9a9a12"]
_COLOURED_EXPERTS = 24
_LONG = 5000  # rows; beyond it a vector file holds the data as an image


def plot_predictions(
    x: Collection[Any],
    y: Collection[float | None],
    mean: Collection[float | None],
    lower: Collection[float | None],
    upper: Collection[float | None],
    *,
    experts: Collection[Hashable] | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the paper's figure: the observations, the one-step mean and the 95% band.

    The vertical axis follows the series. A lone spike far outside it becomes a triangle at the
    edge, and the wide band of the first few rows is cut off; `ax.set_ylim` shows either.

    Parameters
    ----------
    x
        Each row's place on the horizontal axis: numbers, dates or datetimes, in any order.
    y
        Each row's target; None or NaN where it had none.
    mean, lower, upper
        The prediction and its 95% interval, made before the row was learnt.
    experts
        Labels to colour the points by, such as `model.assignments`. If there are fewer labels than
        rows, they belong to the last rows that have a target. Points with no label, or of an
        expert that holds hardly any, are grey. Colours repeat after eight experts.
    xlabel, ylabel, title
        Text, drawn as it is.
    ax
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    The axes. `ax.figure.savefig(path)` writes the picture.

    """
    places, first_date = _places(x)
    series = {"y": y, "mean": mean, "lower": lower, "upper": upper}
    table = np.array([_column(name, values, len(places)) for name, values in series.items()])
    shades = _shades(experts, np.isfinite(table[0]))
    order = np.argsort(places, kind="stable")
    places, table, shades = places[order], table[:, order], shades[order]
    targets, means, lowers, uppers = table

    ax = ax or _new_axes(9, 4.5)
    if first_date is not None:
        zone = getattr(first_date, "tzinfo", None)
        ax.xaxis_date(zone)
        ticks = ax.xaxis.get_major_locator()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz=zone))
    long = len(places) > _LONG
    size = float(np.clip(6000 / len(places), 1.5, 18))
    label = "observed" if experts is None else "observed, coloured by expert"
    ax.scatter(
        places, targets, size, shades, linewidths=0, label=label, zorder=1.5, rasterized=long
    )
    width = float(np.clip(600 / len(places), 0.4, 1.4))
    ax.plot(places, means, color=_RED, linewidth=width, label="one-step mean", rasterized=long)
    ax.fill_between(
        places, lowers, uppers, color=_BAND, linewidth=0, label="95% interval", rasterized=long
    )
    _frame_the_series(ax, places, table)

    ax.margins(x=0.01)
    # A column called "price ($) in $m" is not a formula.
    for write, text in (ax.set_xlabel, xlabel), (ax.set_ylabel, ylabel):
        if text is not None:
            write(text, parse_math=False)
    if title is not None:
        ax.set_title(title, parse_math=False, pad=26)
    _legend_on_top(ax)
    return ax


def plot_calibration(pit: Collection[float | None], *, ax: Axes | None = None) -> Axes:
    """Draw how often the outcomes fell below each predicted quantile.

    A calibrated model follows the diagonal. A curve that is flatter in the middle means intervals
    that are too narrow, a steeper one too wide, and a curve to one side a bias.

    Parameters
    ----------
    pit
        For each row, `dist.cdf(y)` of the prediction made before it was learnt. None and NaN are
        left out.
    ax
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    The axes.

    """
    values = _floats("pit", pit)
    values = np.sort(values[~np.isnan(values)])
    if not len(values) or values[0] < 0 or values[-1] > 1:
        raise ValueError("pit must hold at least one value of dist.cdf(y), each between 0 and 1")
    levels = np.linspace(0, 1, 1001)
    shares = values.searchsorted(levels, side="right") / len(values)
    chance = 1.358 / np.sqrt(len(values))  # Kolmogorov's 95% bound

    ax = ax or _new_axes(5.2, 5.2)
    ax.plot(levels, shares, color=_RED, label=f"observed ({len(values):,} rows)", zorder=3)
    ax.plot([0, 1], [0, 1], color=_GREY, linestyle="--", linewidth=1, label="calibrated")
    ax.fill_between(
        levels, levels - chance, levels + chance, color=_BAND, linewidth=0, label="chance (95%)"
    )
    coverage = "\n".join(
        f"{level:.0%} interval holds {np.mean(np.abs(values - 0.5) <= level / 2):.1%}"
        for level in (0.5, 0.8, 0.95)
    )
    ax.text(0.97, 0.03, coverage, ha="right", va="bottom", fontsize="small", linespacing=1.5)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.set(xlabel="predicted quantile", ylabel="share of outcomes below it")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(ticker.PercentFormatter(1))
    _legend_on_top(ax)
    return ax


def _new_axes(width: float, height: float) -> Axes:
    from matplotlib import pyplot  # picks a backend, which a caller with axes has no need of

    ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend_on_top(ax: Axes) -> None:
    legend = ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small"
    )
    # The marks of a long stream are too fine to tell apart in a legend.
    for line in legend.get_lines():
        line.set_linewidth(1.4)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([18])


def _floats(name: str, values: Collection[Any]) -> np.ndarray:
    try:
        return np.array([np.nan if value is None else float(value) for value in values])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a sequence of numbers: {error}") from error


def _places(x: Collection[Any]) -> tuple[np.ndarray, Any]:
    """Return `x` as matplotlib's numbers and, if it holds dates, the first of them."""
    known = np.array([place is not None and place == place for place in x])  # NaN, NaT: unequal
    if not known.any():
        raise ValueError("x is empty: there is nothing to plot")
    given = list(itertools.compress(x, known))
    if not all(isinstance(place, dt.date | np.datetime64) for place in given):
        return _floats("x, unless it holds only dates,", x), None
    places = np.full(len(x), np.nan)
    places[known] = dates.date2num(given)
    return places, given[0]


def _column(name: str, values: Collection[Any], n_rows: int) -> np.ndarray:
    column = _floats(name, values)
    if len(column) != n_rows:
        raise ValueError(f"{name} has {len(column)} values, but x has {n_rows}")
    return np.where(np.isfinite(column), column, np.nan)


def _shades(experts: Collection[Hashable] | None, has_target: np.ndarray) -> np.ndarray:
    """Return each row's RGB colour. They go round in order of arrival, so neighbours differ."""
    n_rows = len(has_target)
    shades = np.tile(colors.to_rgb(_PALETTE[0] if experts is None else _GREY), (n_rows, 1))
    if experts is None:
        return shades
    rows = np.arange(n_rows) if len(experts) == n_rows else np.flatnonzero(has_target)
    # A resumed model also labels rows from before this picture: line the two up at their ends.
    labelled = list(zip(rows[::-1], list(experts)[::-1], strict=False))[::-1]
    counts = collections.Counter(label for _, label in labelled if label is not None)
    main = {label for label, count in counts.most_common(_COLOURED_EXPERTS) if count > 1}
    turns = {label: turn for turn, label in enumerate(label for label in counts if label in main)}
    for row, label in labelled:
        if label in turns:
            shades[row] = colors.to_rgb(_PALETTE[turns[label] % len(_PALETTE)])
    return shades


def _running_median(values: np.ndarray) -> np.ndarray:
    """Drop lone spikes, and keep trends and level shifts however late they come."""
    return np.median(sliding_window_view(values, min(len(values), 5)), axis=1)


def _frame_the_series(ax: Axes, places: np.ndarray, table: np.ndarray) -> None:
    """Set the vertical limits, and mark the observations that they leave out."""
    targets, bounds = table[0], table[2:]
    seen = targets[np.isfinite(targets)]
    banded = bounds[:, np.isfinite(bounds).all(axis=0)]
    if len(seen) < 2 or not banded.size:
        return
    course = _running_median(seen)
    half_band = np.median(banded[1] - banded[0]) / 2
    low, high = course.min() - half_band, course.max() + half_band
    near = seen[(seen >= low - 2 * (high - low)) & (seen <= high + 2 * (high - low))]
    shown = near if len(near) >= 0.95 * len(seen) else seen
    low, high = min(low, shown.min()), max(high, shown.max())
    room = 0.15 * (high - low)
    if not low - room < high + room:
        return
    low = min(low, max(_running_median(banded[0]).min(), low - room)) - room / 4
    high = max(high, min(_running_median(banded[1]).max(), high + room)) + room / 4
    ax.set_ylim(low, high)

    label = f"off the scale ({np.sum((seen < low) | (seen > high)):,})"
    for beyond, edge, marker in (targets > high, 0.985, "^"), (targets < low, 0.015, "v"):
        if beyond.any():
            heights, at_edge = np.full(beyond.sum(), edge), ax.get_xaxis_transform()
            ax.plot(
                places[beyond], heights, marker, c="black", ms=4, label=label, transform=at_edge
            )
            label = "_nolegend_"
