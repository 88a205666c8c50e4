"""The picture of a run, from a bounded number of its rows."""

from __future__ import annotations

import datetime as dt
import importlib.util
import io
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from river_tpmoe.cli.errors import EnvironmentFailure, UsageError, explaining_os_errors
from river_tpmoe.cli.notices import warn
from river_tpmoe.cli.paths import check_writable
from river_tpmoe.tables.cells import in_utc

MAX_POINTS = 10_000

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


class _Point(NamedTuple):
    row: int
    place: Any  # the value of the feature that may become the horizontal axis
    learnt_before: int
    y: float | None
    predicted: Sequence[float]  # mean, lower, upper


class Picture:
    """Keeps every row up to `MAX_POINTS`, then every second, then every fourth, and so on."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _FORMATS:
            raise UsageError(f"--plot takes a file name that ends in {', '.join(_FORMATS)}")
        if importlib.util.find_spec("matplotlib") is None:
            raise EnvironmentFailure("--plot needs matplotlib: `pip install matplotlib`")
        check_writable("--plot", path, replaced=True)
        self.path = path
        self.points: list[_Point] = []
        self._axis: str | None = None
        self._stride = 1
        self._n_rows = 0

    def add(
        self, x: Mapping[str, Any], y: float | None, predicted: Sequence[float], learnt_before: int
    ) -> None:
        if self._axis is None:
            dates = [name for name, value in x.items() if isinstance(value, dt.datetime)]
            numbers = [name for name, value in x.items() if isinstance(value, int | float)]
            self._axis = next(iter(dates + numbers), None)
        if self._n_rows % self._stride == 0:
            place = None if self._axis is None else x.get(self._axis)
            if isinstance(place, dt.datetime):
                place = in_utc(place)  # one axis, whatever offsets the rows have
            shown = predicted if learnt_before else [math.nan] * 3  # the prior has no units yet
            self.points.append(_Point(self._n_rows + 1, place, learnt_before, y, shown))
            if len(self.points) > MAX_POINTS:
                del self.points[1::2]
                self._stride *= 2
        self._n_rows += 1

    def save(self, model: Any, *, title: str, ylabel: str) -> None:
        from matplotlib.figure import Figure

        from river_tpmoe.checkpoint.atomic import write_atomically
        from river_tpmoe.plot import plot_predictions

        places, xlabel = self._horizontal_axis()
        means, lowers, uppers = zip(*(point.predicted for point in self.points), strict=True)
        figure = Figure(figsize=(9, 4.5), layout="constrained")
        ax = figure.add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
        plot_predictions(
            places,
            [point.y for point in self.points],
            means,
            lowers,
            uppers,
            experts=self._experts(model),
            xlabel=xlabel,
            ylabel=ylabel,
            title=title if self._stride == 1 else f"{title} (one row in {self._stride})",
            ax=ax,
        )
        image = io.BytesIO()
        with warnings.catch_warnings(record=True) as complaints:
            figure.savefig(image, format=self.path.suffix[1:].lower(), dpi=150)
        if complaints:  # such as a letter that the font lacks
            warn(f"--plot: {complaints[0].message}")
        with explaining_os_errors(f"write --plot {self.path}"):
            write_atomically(self.path, image.getvalue())

    def _horizontal_axis(self) -> tuple[list[Any], str]:
        """Use the first date, or else number, if it is in order. Otherwise count the rows."""
        places = [point.place for point in self.points]
        known = [place for place in places if place is not None]
        steps = list(itertools.pairwise(known))
        in_order = max(sum(a <= b for a, b in steps), sum(a >= b for a, b in steps))
        if (
            self._axis
            and in_order >= 0.99 * len(steps)  # a clock goes back an hour once a year
            and len(known) >= 0.9 * len(places)
            and len(set(known)) >= len(known) / 4
        ):
            return places, self._axis
        return [point.row for point in self.points], "row"

    def _experts(self, model: Any) -> list[int | None] | None:
        """Return each point's expert, unless the model has forgotten that of most."""
        labels = model.assignments
        first = model.n_samples - len(labels)
        experts = [
            labels[point.learnt_before - first]
            if point.y is not None and first <= point.learnt_before < model.n_samples
            else None
            for point in self.points
        ]
        return experts if experts.count(None) <= len(experts) / 2 else None
