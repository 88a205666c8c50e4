"""The colours, and the legend that explains them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend

MEAN, BAND = "#39424e", "#d5dbe3"
FORECAST, FORECAST_BAND = "#7b2d90", "#e3d1ee"
RED, INCIDENT, GREY = "#d7191c", "#fbe0dd", "#808080"
PALETTE = ["#1f83c4", "#e69f00", "#009e73", "#8e5fbf", "#7fcdf5", "#8c564b", "#e377c2", "#9a9a12"]

_ENTRY_INCHES = 1.6  # the width of a usual entry
_LINE_WIDTH, _POINT_AREA = 1.4, 18


def new_figure() -> Figure:
    from matplotlib import pyplot  # picks a backend, which a caller with axes has no need of

    return pyplot.figure(layout="constrained")


def on_white(colour: str, opacity: float) -> str:
    """The solid colour that a translucent one shows on white."""
    red, green, blue = (1 - opacity * (1 - part) for part in to_rgb(colour))
    return to_hex((red, green, blue))


def open_frame(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def add_legend(owner: Axes | Figure, axes: Iterable[Axes], **place: Any) -> tuple[Legend, int]:
    """Explain, once, each kind of mark that the axes have. Returns the number of rows too."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= {a: b for a, b in zip(labels, handles, strict=True) if a not in entries}
    inches = owner.bbox.width / owner.get_figure().dpi  # type: ignore[union-attr]
    n_rows = max(math.ceil(len(entries) / max(round(inches / _ENTRY_INCHES), 1)), 1)
    legend = owner.legend(
        list(entries.values()),
        list(entries),
        ncols=max(math.ceil(len(entries) / n_rows), 1),
        frameon=False,
        fontsize="small",
        columnspacing=1.4,
        **place,
    )
    # The marks of a long stream are too fine to tell apart in a legend.
    for line in legend.get_lines():
        line.set_linewidth(_LINE_WIDTH)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([_POINT_AREA])
    for patch in legend.get_patches():
        patch.set_linewidth(0)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend, n_rows


def legend_on_top(ax: Axes) -> int:
    """Put the legend above the axes, and return its number of rows."""
    return add_legend(ax, [ax], loc="lower center", bbox_to_anchor=(0.5, 1))[1]
