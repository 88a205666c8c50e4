"""A whole figure: a panel for each series, close-ups of short forecasts, and one legend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from river_tpmoe.plot import style
from river_tpmoe.plot.panel import draw_panel
from river_tpmoe.plot.rows import Rows

MAX_PANELS = 12

_SLIVER = 0.1  # a forecast with less of the width than this gets a close-up
# It shows three forecast lengths of the past, and at least 40 rows.
_CLOSE_UP_PAST, _CLOSE_UP_ROWS = 3, 40
_CLOSE_UP_SHARE = 0.4  # of a series' width
# In inches: a lone panel, the page of several, the height of each, and the title and legend.
_LONE_SIZE, _PAGE_WIDTH, _PANEL_HEIGHT, _CAPTIONS_HEIGHT = (9.5, 4.8), 12.0, 2.1, 1.2
_STACKED, _MOST_COLUMNS = 3, 3  # series that stand under each other; twice as many with close-ups
_LONGEST_NAME = 48
_TITLE_PAD, _LEGEND_ROW = 12, 14  # points


class Captions(NamedTuple):
    xlabel: str | None
    ylabel: str | None
    title: str | None
    level: float


def draw_on_axes(ax: Axes, rows: Rows, captions: Captions) -> None:
    """Draw one series, with its captions and legend, within the caller's axes."""
    draw_panel(ax, rows.tidied(), captions.level, ax.bbox.width / ax.figure.dpi)
    n_legend_rows = style.legend_on_top(ax)
    # A column called "price ($) in $m" is not a formula.
    for write, text in (ax.set_xlabel, captions.xlabel), (ax.set_ylabel, captions.ylabel):
        if text is not None:
            write(text, parse_math=False)
    if captions.title is not None:
        pad = _TITLE_PAD + _LEGEND_ROW * n_legend_rows
        ax.set_title(captions.title, parse_math=False, pad=pad)


def draw_figure(
    figure: Figure, series: Sequence[tuple[str, Rows]], n_series: int, captions: Captions
) -> Axes:
    """Size and fill an empty figure with the first of `n_series`, and return its first axes."""
    tidied = [rows.tidied() for _, rows in series]
    has_close_ups = any(map(_has_a_sliver, tidied))
    if len(series) == 1 and not series[0][0] and not has_close_ups:
        figure.set_size_inches(_LONE_SIZE)
        draw_on_axes(ax := style.open_frame(figure.add_subplot()), series[0][1], captions)
        return ax
    shares = [1 - _CLOSE_UP_SHARE, _CLOSE_UP_SHARE] if has_close_ups else [1.0]
    n_columns = min(math.ceil(len(series) / (_STACKED * len(shares))), _MOST_COLUMNS)
    n_rows = math.ceil(len(series) / n_columns)
    height = max(_PANEL_HEIGHT * n_rows + _CAPTIONS_HEIGHT, _LONE_SIZE[1])
    figure.set_size_inches(_PAGE_WIDTH, height)
    grid = figure.add_gridspec(n_rows, n_columns * len(shares), width_ratios=shares * n_columns)
    for place, ((name, _), rows) in enumerate(zip(series, tidied, strict=True)):
        name = shortened(name)
        views = [(name, rows), (f"{name}, close-up" if name else "Close-up", _close_up(rows))]
        for part, (share, (heading, shown)) in enumerate(zip(shares, views, strict=False)):
            ax = style.open_frame(figure.add_subplot(grid[place * len(shares) + part]))
            draw_panel(ax, shown, captions.level, share * _PAGE_WIDTH / n_columns)
            ax.set_title(heading, loc="left", fontsize="medium", parse_math=False)
            if captions.xlabel is not None and place >= len(series) - n_columns:
                ax.set_xlabel(captions.xlabel, parse_math=False)
            if n_columns > 1:
                ax.tick_params(labelsize="small")
                ax.xaxis.get_offset_text().set_fontsize("small")
    caption_figure(figure, captions.title, captions.ylabel, len(series), n_series)
    return figure.axes[0]


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def caption_figure(
    figure: Figure, title: str | None, ylabel: str | None, n_drawn: int, n_series: int
) -> None:
    """Add the title, the label of all vertical axes, and one legend."""
    shown = f"the first {n_drawn} of {n_series:,} series" if n_drawn < n_series else None
    if title := ": ".join(filter(None, [title, shown])):
        figure.suptitle(title, parse_math=False)
    if ylabel is not None:
        figure.supylabel(ylabel, fontsize="medium", parse_math=False)
    for line in (line for ax in figure.axes for line in ax.lines):
        if str(line.get_label()).startswith("off the scale"):
            line.set_label("off the scale")  # each panel has its own count
    style.add_legend(figure, figure.axes, loc="outside lower center")


def _has_a_sliver(rows: Rows) -> bool:
    """Whether the forecast is too narrow to read beside the whole past."""
    if rows.n_past == len(rows.places) or len(_close_up(rows).places) > len(rows.places) / 2:
        return False
    first, last_seen, last = rows.places[[0, rows.n_past - 1, -1]]
    return bool(last - last_seen < _SLIVER * (last - first))


def _close_up(rows: Rows) -> Rows:
    n_before = max(_CLOSE_UP_PAST * (len(rows.places) - rows.n_past), _CLOSE_UP_ROWS)
    return rows.take(slice(max(rows.n_past - n_before, 0), None))
