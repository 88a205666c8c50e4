"""`plot_forecast`."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from river_tpmoe.panel.frames.reading import Frame, Roles, as_frame
from river_tpmoe.panel.names import key_name
from river_tpmoe.panel.table import Key
from river_tpmoe.plot.figure import MAX_PANELS
from river_tpmoe.plot.forecasts import Drawn, Window, draw_forecasts
from river_tpmoe.plot.style import new_figure

_ANYWHERE = (float("-inf"), float("inf"))


def plot_forecast(
    forecast: Any,
    history: Any = None,
    *,
    target: Hashable = None,
    title: str | None = None,
    cumulative: bool = False,
    sum_by: Any = None,
) -> Axes:
    """Draw what `KeyedForecaster.forecast` or `backtest` returned, with a panel for each series.

    The first 12 series are drawn. To choose others, filter the rows of `forecast`.

    Parameters
    ----------
    forecast
        The frame, with its columns in their order.
    history
        A frame of observations, such as the one that was learnt. Those near the forecast are drawn.
    target
        The column of `history` to draw. By default it is a backtest's target, or "y", or the only
        column besides the series and the time.
    title
        Text, drawn as it is.
    cumulative, sum_by
        As they were given to `forecast` or `backtest`. `history` is then summed to match.

    Returns
    -------
    The first axes. `ax.figure.savefig(path)` writes the picture.

    """
    columns = as_frame(forecast, "forecast", ["prediction"]).columns
    first = columns[: columns.index("prediction")]
    is_backtest = first[-2:-1] == ["cutoff"]
    if len(first) <= 2 * is_backtest:
        raise ValueError("forecast must have the series and the time before its prediction")
    *by, time = first[:-2] if is_backtest else first
    own = _read(forecast, "forecast", by, time, "prediction")
    if not own.places:
        raise ValueError("forecast is empty: there is nothing to plot")
    target = first[-1] if is_backtest and target is None else target
    if history is not None and target is None:
        target = _find_target(as_frame(history, "history", [*by, time]).columns, [*by, time])
    seen = None if history is None and not is_backtest else forecast if history is None else history
    past = None if seen is None else _read(seen, "history", by, time, target)
    panels = [
        _panel(own, past, key, sum_by is not None)._replace(
            is_cumulative=cumulative and history is not None
        )
        for key in itertools.islice(own.places, MAX_PANELS)
    ]
    labels = str(time), "" if target is None else str(target)
    return draw_forecasts(new_figure(), panels, len(own.places), labels, title)


def _read(frame: Any, name: str, by: Sequence[Hashable], time: Hashable, target: Hashable) -> Frame:
    if name == "history":  # its features need not be ones that a model would take
        needed = [*by, time, target]
        frame = as_frame(frame, name, needed)[:, needed].to_native()
    return Frame(frame, name, Roles(tuple(by), time, target, _ANYWHERE))


def _find_target(columns: list[Hashable], special: list[Hashable]) -> Hashable:
    others = [column for column in columns if column not in special]
    if len(others) != 1 and "y" not in others:
        raise ValueError(f"pass target=, to say which of history's columns {others!r:.200} to draw")
    return "y" if "y" in others else others[0]


def _panel(forecast: Frame, past: Frame | None, key: Key, is_sum: bool) -> Drawn:
    rows, form = forecast.series(key), forecast.schema.time
    ends = [re.fullmatch(r"lower_([\d.]+)", str(name)) for name in forecast.other_columns]
    levels = [end[1] for end in ends if end and f"upper_{end[1]}" in forecast.other_columns]
    cutoffs, windows, axis = rows.column("cutoff"), [], form.axis(None)
    for cutoff in np.unique(cutoffs).tolist():
        own = rows if math.isnan(cutoff) else rows.take(cutoffs == cutoff)
        column = {name: values.tolist() for name, values in own.features.items()}
        bands = {float(p) / 100: (column[f"lower_{p}"], column[f"upper_{p}"]) for p in levels}
        read = functools.partial(axis.time, offset=0.0) if "cutoff" in rows.dates else form.read
        at = None if math.isnan(cutoff) else read(cutoff)
        windows.append(
            Window(axis.times(own), own.targets.tolist(), bands, at, column.get("naive"))
        )
    if past is None:
        return Drawn(key_name(key), [], [], windows)
    seen = past.series(key)
    n_parts = seen.size / max((last := seen.distinct()).size, 1)
    # Rows of one time are the parts of a sum, if that is nearer to the forecast than their mean.
    if is_sum or (n_parts > 1 and abs(rows.targets[0]) > abs(seen.targets.mean()) * n_parts**0.5):
        sums = np.bincount(np.searchsorted(last.times, seen.times), seen.targets)
        seen = last._replace(targets=sums.astype(float))
    return Drawn(
        key_name(key), past.schema.time.axis(None).times(seen), seen.targets.tolist(), windows
    )
