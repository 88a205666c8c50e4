"""One series on one pair of axes: its past, its forecast and its incidents."""

from __future__ import annotations

import datetime as dt
from typing import Literal

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view

from river_tpmoe.plot import style
from river_tpmoe.plot.rows import WARM_UP_ROWS, Rows

_LONG = 5000  # rows; beyond it a vector file holds the data as an image
# Marks shrink with the rows in each inch of the axes: a total, and the least and the most for one.
_POINT_AREAS, _LINE_WIDTHS = (700, 1.5, 18), (60, 0.35, 1.4)
_MARKED_STEPS = 16  # a forecast of up to so many rows shows each
_TICK_INCHES, _LABEL_INCHES = 0.9, 0.4
_EDGE = 0.015  # of the height, for the marks of what is off the scale
_SPIKE_ROWS = 5  # a median of so many drops a spike of one or two
# A point this many view heights away is a spike; at most this share of points are.
_NEAR, _SPIKES = 2.0, 0.05
_BAND_MARGIN, _FORECAST_MARGIN = 0.15, 1.0  # heights that a band may add to the view, on each side
_PLAIN_POWERS = (-4, 10)  # of ten, within which the ticks are written in full
_GROUPED = (1e4, 1e10)  # values whose digits are set in threes


def draw_panel(ax: Axes, rows: Rows, level: float, inches: float) -> None:
    """Draw tidied rows on axes that are about so wide."""
    past, future = rows.take(slice(rows.n_past)), rows.take(slice(rows.n_past, None))
    set_ticks(ax, rows.places, rows.first_date, inches)
    if limits := _limits(past, future):
        stripes = (past.uppers - past.lowers)[:WARM_UP_ROWS] > limits[1] - limits[0]
        past = past.without_predictions(int(np.flatnonzero(stripes).max(initial=-1)) + 1)
    if len(past.places):
        _draw_past(ax, past, level, len(rows.places) / inches)
    if np.isfinite(future.means).any():
        _draw_forecast(ax, future, level, past.places[-1:])
    if limits:
        ax.set_ylim(limits)
        _mark_off_the_scale(ax, past, *limits)
        if _GROUPED[0] <= max(map(abs, limits)) < _GROUPED[1]:
            ax.yaxis.set_major_formatter("{x:,.12g}")
    _mark_incidents(ax, past, _LABEL_INCHES / inches * np.ptp(rows.places))
    _mark_alarms(ax, past)
    ax.margins(x=0.015)
    if rows.first_date is not None:
        _stay_in_the_calendar(ax, zoned=getattr(rows.first_date, "tzinfo", None) is not None)


def _stay_in_the_calendar(ax: Axes, zoned: bool) -> None:
    """Exports write 0001-01-01 or 9999-12-31 for "no date", and a margin beyond is an error."""
    room = dt.timedelta(days=1) * zoned  # for the ticks' conversion from UTC
    ends = dates.date2num([dt.datetime.min + room, dt.datetime.max.replace(microsecond=0) - room])
    view = np.array(ax.get_xlim())
    if (view != view.clip(*ends)).any():
        ax.set_xlim(view.clip(*ends))


def set_ticks(ax: Axes, places: np.ndarray, first_date: object, inches: float) -> None:
    """Mark the horizontal axis with numbers, or with dates if there is a `first_date`."""
    most = max(round(inches / _TICK_INCHES), 3)
    numeric: Literal["both", "y"] = "both" if first_date is None else "y"
    ax.ticklabel_format(axis=numeric, useOffset=False, scilimits=_PLAIN_POWERS)
    if first_date is None:
        whole = bool((places == np.rint(places)).all())
        ax.xaxis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
        return
    zone = getattr(first_date, "tzinfo", None)
    ax.xaxis_date(zone)
    ticks = dates.AutoDateLocator(zone, minticks=most // 3 + 1, maxticks=most + 3)
    ax.xaxis.set_major_locator(ticks)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz=zone))


def _scaled(sizes: tuple[float, float, float], density: float) -> float:
    total, least, most = sizes
    return float(np.clip(total / density, least, most))


def _draw_past(ax: Axes, rows: Rows, level: float, density: float) -> None:
    long, area = len(rows.places) > _LONG, _scaled(_POINT_AREAS, density)
    shades = set(rows.shades[np.isfinite(rows.targets)])
    points = ax.scatter(
        rows.places, rows.targets, area, rows.shades, linewidths=0, zorder=2.5, rasterized=long
    )
    if len(shades) == 1:
        points.set_label(rows.meanings[shades.pop()])
    for shade in filter(shades.__contains__, rows.meanings):
        ax.scatter([], [], color=shade, linewidths=0, label=rows.meanings[shade])
    if np.isfinite(rows.means).any():
        width, label = _scaled(_LINE_WIDTHS, density), f"{100 * level:g}% interval"
        ax.plot(
            rows.places, rows.means, c=style.MEAN, lw=width, label="one-step mean", rasterized=long
        )
        band = rows.places, rows.lowers, rows.uppers
        ax.fill_between(*band, color=style.BAND, linewidth=0, label=label, rasterized=long)


def _draw_forecast(ax: Axes, rows: Rows, level: float, last_place: np.ndarray) -> None:
    for place in last_place:
        ax.axvline(place, color=style.GREY, linestyle="--", lw=0.8, label="last observation")
    marker = "o" if len(rows.places) <= _MARKED_STEPS else ""
    ax.plot(
        rows.places, rows.means, marker=marker, ms=3, lw=1.4, color=style.FORECAST, label="forecast"
    )
    if np.isfinite(rows.uppers).any():
        ax.fill_between(
            rows.places,
            rows.lowers,
            rows.uppers,
            color=style.FORECAST_BAND,
            linewidth=6 if len(rows.places) == 1 else 0,  # one row has no area
            label=f"{100 * level:g}% forecast interval",
        )


def _running_median(values: np.ndarray) -> np.ndarray:
    """Drop lone spikes, and keep trends and level shifts however late they come."""
    return np.median(sliding_window_view(values, min(len(values), _SPIKE_ROWS)), axis=1)


def _known(*columns: np.ndarray) -> np.ndarray:
    values = np.concatenate(columns)
    return values[np.isfinite(values)]


def _limits(past: Rows, future: Rows) -> tuple[float, float] | None:
    """Return a view of the series' course and of all its forecast, unless any view will do."""
    seen, banded = _known(past.targets), past.take(np.isfinite(past.lowers + past.uppers))
    if len(seen) < 2:
        return None
    course = _running_median(seen)
    widths = banded.uppers - banded.lowers
    half_band = np.median(widths) / 2 if len(widths) else np.median(np.abs(np.diff(seen))) * 2
    low, high = course.min() - half_band, course.max() + half_band
    near = seen[(seen >= low - _NEAR * (high - low)) & (seen <= high + _NEAR * (high - low))]
    shown = _known(near if len(near) >= (1 - _SPIKES) * len(seen) else seen, future.means)
    low, high = min(low, shown.min()), max(high, shown.max())
    height = high - low
    if not low - _BAND_MARGIN * height < high + _BAND_MARGIN * height:
        return None
    ends = [low, high]
    if len(widths):
        usual = _running_median(banded.lowers).min(), _running_median(banded.uppers).max()
        ends += list(np.clip(usual, low - _BAND_MARGIN * height, high + _BAND_MARGIN * height))
    room = _FORECAST_MARGIN * height
    ends += list(np.clip(_known(future.lowers, future.uppers), low - room, high + room))
    margin = _BAND_MARGIN * (max(ends) - min(ends)) / 4
    return min(ends) - margin, max(ends) + margin


def _mark_off_the_scale(ax: Axes, rows: Rows, low: float, high: float) -> None:
    above, below = rows.targets > high, rows.targets < low
    label = f"off the scale ({np.sum(above | below):,})"
    for beyond, edge, marker in (above, 1 - _EDGE, "^"), (below, _EDGE, "v"):
        if beyond.any():
            heights, at_edge = np.full(beyond.sum(), edge), ax.get_xaxis_transform()
            ax.plot(
                rows.places[beyond],
                heights,
                marker,
                c="black",
                ms=4,
                label=label,
                transform=at_edge,
            )
            label = "_nolegend_"


def _mark_incidents(ax: Axes, rows: Rows, label_width: float) -> None:
    """Shade each from its alarm to its end, with what was expected, and name its reason."""
    unusual, labelled = np.flatnonzero(np.isfinite(rows.expected)), -np.inf
    if not len(unusual):
        return
    ax.plot(rows.places, rows.expected, "_-", c=style.RED, lw=1.2, ms=4, label="expected", zorder=3)
    for own in np.split(unusual, np.flatnonzero(rows.alarms[unusual[1:]]) + 1):
        start, end = rows.places.take([own[0], own[-1] + 1], mode="clip")
        ax.axvspan(start, end, color=style.INCIDENT, lw=0.5, zorder=0, label="incident")
        if start >= labelled + label_width:
            labelled, at_top = start, ax.get_xaxis_transform()
            ax.text(
                start,
                1,
                f"  {rows.reasons[own[-1]]}",
                c=style.RED,
                size="small",
                va="top",
                transform=at_top,
            )


def _mark_alarms(ax: Axes, rows: Rows) -> None:
    """Ring each alarm's point, or its mark at the edge."""
    if not rows.alarms.any():
        return
    low, high = ax.get_ylim()
    inset = _EDGE * (high - low)
    ax.plot(
        rows.places[rows.alarms],
        np.clip(rows.targets[rows.alarms], low + inset, high - inset),
        "o",
        markersize=9,
        markerfacecolor="none",
        markeredgecolor=style.RED,
        markeredgewidth=1.6,
        label="alarm",
        zorder=4,
        clip_on=False,
    )
