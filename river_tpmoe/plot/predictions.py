"""`plot_predictions`."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from river_tpmoe.plot.figure import MAX_PANELS, Captions, draw_figure, draw_on_axes
from river_tpmoe.plot.rows import Rows, check_length, read_rows
from river_tpmoe.plot.style import new_figure


def plot_predictions(
    x: Collection[Any],
    y: Collection[float | None],
    mean: Collection[float | None],
    lower: Collection[float | None],
    upper: Collection[float | None],
    *,
    experts: Collection[Hashable] | None = None,
    alarms: Collection[bool | float | None] | None = None,
    groups: Collection[Hashable] | None = None,
    level: float = 0.95,
    xlabel: str | None = None,
    ylabel: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the observations, the one-step mean with its band, the forecast and the alarms.

    The rows after the last target are the forecast, which is set apart and always in view. In a
    new figure, one that is short beside its past also gets a close-up.

    The vertical axis follows the series. A lone spike far outside it becomes a triangle at the
    edge, which `ax.set_ylim` can undo. The guessed bands of the first few rows are left out.

    Parameters
    ----------
    x
        Each row's place on the horizontal axis: numbers, dates or datetimes, in any order.
    y
        Each row's target; None or NaN where it had none.
    mean, lower, upper
        The prediction and its interval, made before the row was learnt.
    experts
        Labels to colour the points by, such as `model.assignments`. If there are fewer labels than
        rows, they belong to the last rows that have a target. Points with no label, or of an
        expert that holds hardly any, are grey. Colours repeat after eight experts.
    alarms
        For each row, whether it raised an alarm, or else its incident score.
    groups
        Each row's series. The first 12 get a panel each, in a new figure.
    level
        That of the interval, for the legend.
    xlabel, ylabel, title
        Text, drawn as it is.
    ax
        Where to draw one series; by default a new pyplot figure.

    Returns
    -------
    The axes, or the first of several. `ax.figure.savefig(path)` writes the picture.

    """
    if not 0 < level < 1:
        raise ValueError(f"level must be above 0 and below 1, got {level!r}")
    if groups is not None and ax is not None:
        raise ValueError("groups need a figure of their own: leave ax out, or draw each by itself")
    rows = read_rows(x, y, mean, lower, upper, experts, alarms)
    captions = Captions(xlabel, ylabel, title, level)
    if ax is not None:
        draw_on_axes(ax, rows, captions)
        return ax
    series, n_series = ([("", rows)], 1) if groups is None else _split(rows, groups)
    return draw_figure(new_figure(), series, n_series, captions)


def _split(rows: Rows, groups: Collection[Hashable]) -> tuple[list[tuple[str, Rows]], int]:
    """Return the first series by name, and the number of all."""
    check_length("groups", groups, len(rows.places))
    members = collections.defaultdict(list)
    for row, group in enumerate(groups):
        parts = group if isinstance(group, tuple) else (group,)
        members[" / ".join(map(str, parts))].append(row)
    first = itertools.islice(members.items(), MAX_PANELS)
    return [(name, rows.take(np.array(own))) for name, own in first], len(members)
