"""Draw the forecasts or the backtests of several series, each after a stretch of its past."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from river_tpmoe.plot import style
from river_tpmoe.plot.figure import caption_figure, shortened
from river_tpmoe.plot.panel import set_ticks
from river_tpmoe.plot.rows import read_places
from river_tpmoe.runtime.arrays import Floats

_PAST, _FEWEST_PAST = 2, 40  # rows shown before the forecasts: horizons, and at least
_PAGE_WIDTH, _PANEL_HEIGHT, _CAPTIONS_HEIGHT, _LEAST_HEIGHT = 11.0, 2.2, 1.1, 4.4  # inches
_STACKED, _MOST_COLUMNS = 4, 3
_BAND_ALPHA = 0.17


class Window(NamedTuple):
    """One forecast. `bands` has the lower and the upper ends for each level."""

    times: Sequence[Any]
    means: Sequence[float]
    bands: Mapping[float, tuple[Sequence[float], Sequence[float]]]
    cutoff: Any = None
    naive: Sequence[float] | None = None


class Drawn(NamedTuple):
    """A series' observations in the order of time, and its forecasts."""

    name: str
    times: Sequence[Any]
    ys: Sequence[float]
    windows: Sequence[Window]
    is_cumulative: bool = False  # the forecasts are, and the observations are drawn to match


def draw_forecasts(
    figure: Figure,
    panels: Sequence[Drawn],
    n_series: int,
    labels: tuple[str, str],
    title: str | None,
) -> Axes:
    """Size and fill an empty figure, and return its first axes. `labels` are those of the axes."""
    n_columns = min(math.ceil(len(panels) / _STACKED), _MOST_COLUMNS)
    n_rows = math.ceil(len(panels) / n_columns)
    height = max(_PANEL_HEIGHT * n_rows + _CAPTIONS_HEIGHT, _LEAST_HEIGHT)
    figure.set_size_inches(_PAGE_WIDTH, height)
    for place, panel in enumerate(panels):
        ax = style.open_frame(figure.add_subplot(n_rows, n_columns, place + 1))
        _draw_panel(ax, panel, _PAGE_WIDTH / n_columns)
        ax.set_title(shortened(panel.name), loc="left", fontsize="medium", parse_math=False)
        ax.tick_params(labelsize="small")
        ax.xaxis.get_offset_text().set_fontsize("small")
        if place >= len(panels) - n_columns:
            ax.set_xlabel(labels[0], parse_math=False)
    caption_figure(figure, title, labels[1] or None, len(panels), n_series)
    return figure.axes[0]


def _draw_panel(ax: Axes, panel: Drawn, inches: float) -> None:
    ahead, first_date = read_places([time for window in panel.windows for time in window.times])
    set_ticks(ax, ahead, first_date, inches)
    if len(panel.times):
        places = read_places(panel.times)[0]
        n_past = max(_PAST * len(panel.windows[0].times), _FEWEST_PAST)
        start = np.searchsorted(places, ahead.min()) - n_past
        shown = slice(max(start, 0), np.searchsorted(places, ahead.max(), "right"))
        seen = places[shown], np.array(panel.ys)[shown]
        if panel.is_cumulative:
            seen = _running(*seen, ahead.min(), len(panel.windows[0].times))
        ax.plot(*seen, marker=".", ms=3, lw=0.9, c=style.PALETTE[0], label="observed", zorder=3)
    for window in panel.windows:
        _draw_window(ax, window)
    ax.margins(x=0.015)


def _running(places: Floats, ys: Floats, first: float, length: int) -> tuple[Floats, Floats]:
    """Running totals over whole stretches of a forecast's length, with a gap between each two."""
    cuts = np.arange(np.searchsorted(places, first) % length, len(places), length)
    parts = list(zip(np.split(places, cuts), np.split(ys, cuts), strict=True))[1:]
    lines = [[np.append(x, x[-1]), np.append(y.cumsum(), np.nan)] for x, y in parts]
    return tuple(np.hstack([np.zeros((2, 0)), *lines]))


def _draw_window(ax: Axes, window: Window) -> None:
    places, is_alone = read_places(window.times)[0], len(window.times) == 1
    marker = "o" if is_alone else ""
    ax.plot(places, window.means, marker=marker, ms=3, lw=1.5, c=style.FORECAST, label="forecast")
    for depth, level in enumerate(sorted(window.bands, reverse=True), 1):
        shade = style.on_white(style.FORECAST, 1 - (1 - _BAND_ALPHA) ** depth)
        label, width = f"{100 * level:g}% interval", 6 * is_alone  # one row has no area
        ax.fill_between(places, *window.bands[level], color=shade, linewidth=width, label=label)
    if window.naive is not None:
        ax.plot(places, window.naive, ":", marker=marker, ms=2, lw=1, c=style.MEAN, label="naive")
    if window.cutoff is not None:
        cutoff = read_places([window.cutoff])[0][0]
        ax.axvline(cutoff, color=style.GREY, linestyle="--", lw=0.8, label="cutoff")
