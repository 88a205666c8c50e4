"""`--plot`: the picture of a run, with a panel for each series."""

from __future__ import annotations

import importlib.util
import io
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from river_tpmoe.files.errors import BadChoice, Unavailable, explaining_os_errors
from river_tpmoe.files.notes import note, warn
from river_tpmoe.runs.paths import check_writable
from river_tpmoe.runs.plot_points import PlotPoints, Point
from river_tpmoe.runs.structure import MOSTLY_TIED, Structure
from river_tpmoe.runtime import atomic

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_DOTS_PER_INCH = 150
_TIMED = 0.9  # the share of points that need a time, for it to be the axis


class Picture:
    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _FORMATS:
            raise BadChoice(f"--plot takes a file name that ends in {', '.join(_FORMATS)}")
        if importlib.util.find_spec("matplotlib") is None:
            raise Unavailable("--plot needs matplotlib: `pip install matplotlib`")
        check_writable("--plot", path, replaced=True)
        self.path = path

    @property
    def n_panels(self) -> int:
        """The most series that it shows."""
        from river_tpmoe.plot.figure import MAX_PANELS

        return MAX_PANELS

    def save(
        self,
        plotted: Mapping[str, PlotPoints],
        structure: Structure,
        *,
        n_series: int,
        level: float,
        title: str,
        ylabel: str,
    ) -> None:
        from river_tpmoe.plot.figure import Captions, draw_figure
        from river_tpmoe.plot.rows import read_rows

        drawn = {name: plot_points.points() for name, plot_points in plotted.items()}
        timed = structure.tied <= MOSTLY_TIED and all(map(_is_timed, drawn.values()))
        panels = []
        for name, points in drawn.items():
            rows, times, y, mean, lower, upper, *marks = zip(*points, strict=True)
            places = times if timed else rows
            panels.append((name, read_rows(places, y, mean, lower, upper, None, *marks)))
        if (stride := max(plot_points.stride for plot_points in plotted.values())) > 1:
            title = f"{title} (one row in {stride})"
        captions = Captions(structure.clock if timed else "row", ylabel, title, level)
        self.write(lambda figure: draw_figure(figure, panels, n_series, captions))

    def write(self, draw: Callable[[Any], object]) -> None:
        """Save what `draw` makes of an empty figure."""
        from matplotlib.figure import Figure

        image, figure = io.BytesIO(), Figure(layout="constrained")
        with warnings.catch_warnings(record=True) as complaints:
            draw(figure)
            figure.savefig(image, format=self.path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
        if complaints:  # such as a letter that the font lacks
            warn(f"--plot: {complaints[0].message}")
        with explaining_os_errors(f"write --plot {self.path}"):
            atomic.write_atomically(self.path, image.getvalue())
        note(f"Wrote {self.path}.")


def _is_timed(points: list[Point]) -> bool:
    """Whether the points have times. The forecast must not be lost for want of them."""
    n_timed = sum(point.time is not None for point in points)
    last = points[-1]
    return n_timed >= _TIMED * len(points) and (last.time is not None or last.y is not None)
