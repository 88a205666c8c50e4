"""`plot_calibration`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from river_tpmoe.distribution.bounds import cdf_span
from river_tpmoe.plot import style
from river_tpmoe.plot.rows import floats

_INCHES = 5.2
_QUANTILES = np.linspace(0, 1, 1001)
_LEVELS = (0.5, 0.8, 0.95)
_KOLMOGOROV = 1.358  # the 95% bound on a curve's distance from the diagonal, times √n


def plot_calibration(pit: Collection[Any], *, ax: Axes | None = None) -> Axes:
    """Draw how often the outcomes fell below each predicted quantile.

    A calibrated model follows the diagonal. A curve that is flatter in the middle means intervals
    that are too narrow, a steeper one too wide, and a curve to one side a bias.

    Parameters
    ----------
    pit
        For each row, the pair `(dist, y)` of the prediction made before it was learnt and its
        target. A target on a bound counts evenly over all the quantiles that the bound's
        probability spans. Without bounds, the number `dist.cdf(y)` does as well. None and NaN are
        left out.
    ax
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    The axes.

    """
    spans = [_span(entry) for entry in pit]
    starts, ends = (floats("pit", [span[side] for span in spans]) for side in (0, 1))
    starts, ends = starts[~np.isnan(ends)], ends[~np.isnan(ends)]
    if not len(ends) or starts.min() < 0 or ends.max() > 1:
        raise ValueError("pit must hold at least one value of dist.cdf(y), each between 0 and 1")
    points, wide = ends[starts == ends], starts < ends
    starts, widths = starts[wide], (ends - starts)[wide]

    def share(low: float, high: float) -> float:
        """That of the outcomes from one quantile to another."""
        below = np.clip((np.array([[low], [high]]) - starts) / widths, 0, 1).sum(axis=1)
        return (np.sum((low <= points) & (points <= high)) + below[1] - below[0]) / len(ends)

    if ax is None:
        ax = style.open_frame(style.new_figure().add_subplot())
        ax.figure.set_size_inches(_INCHES, _INCHES)  # type: ignore[union-attr]
    shares, chance = [share(0, high) for high in _QUANTILES], _KOLMOGOROV / np.sqrt(len(ends))
    ax.plot(_QUANTILES, shares, color=style.RED, label=f"observed ({len(ends):,} rows)", zorder=3)
    ax.plot([0, 1], [0, 1], color=style.GREY, linestyle="--", linewidth=1, label="calibrated")
    band = _QUANTILES - chance, _QUANTILES + chance
    ax.fill_between(_QUANTILES, *band, color=style.BAND, linewidth=0, label="chance (95%)")
    coverage = "\n".join(
        f"{level:.0%} interval holds {share((1 - level) / 2, (1 + level) / 2):.1%}"
        for level in _LEVELS
    )
    ax.text(0.97, 0.03, coverage, ha="right", va="bottom", fontsize="small", linespacing=1.5)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.set(xlabel="predicted quantile", ylabel="share of outcomes below it")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend_on_top(ax)
    return ax


def _span(entry: Any) -> tuple[Any, Any]:
    """Return the probability of an outcome below the target, and of one that is at most it."""
    if not (isinstance(entry, tuple | list) and len(entry) == 2 and hasattr(entry[0], "cdf")):
        return entry, entry
    dist, y = entry
    if y is None or y != y:
        return None, None
    return cdf_span(dist, y)
