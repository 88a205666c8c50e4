"""The kernel's terms: what a series may be made of. `design` gives the attributes that they name.

A term with the loadings "spread" is larger at the phases of the first season that vary most.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from river_tpmoe.experts.calendar.covariance import Profile, Term
from river_tpmoe.time.cycles import YEAR

# Lengths in ticks, each with its prior amplitude.
_WANDERING = [(3.0, 0.05), (20.0, 0.05), (150.0, 0.05)]
_BENDING, _SLOW_BENDING, _SLOW_WANDERING = (4.0, 0.02), (100.0, 0.1), (3000.0, 0.3)
_TREND_SPANS, _TREND = 3.0, 1.0  # its length, in spans of the rows; its prior amplitude
_LASTING = 300.0  # cycles
_TICK_WIDE = 0.2
_CYCLE_LIVES = (1.5, 20.0)  # turns, over which a cycle that is no season drifts out of step


class Season(NamedTuple):
    """A period that may be there."""

    name: str
    period: float  # in ticks
    prior: float = 1.0  # a factor on its terms' prior amplitudes


def constant() -> Profile:
    """A profile that never fades."""
    return np.ones_like


def wandering(length: float) -> Profile:
    """An Ornstein-Uhlenbeck process: exp(-lag / length)."""
    return lambda lags: np.exp(-lags / length)


def bending(length: float) -> Profile:
    """A Matérn 3/2 process, which has a slope."""
    return lambda lags: (1.0 + lags / length) * np.exp(-lags / length)


def periodic(period: float, width: float, cycles: float, smooth: bool = False) -> Profile:
    """A season with details `width` ticks wide, whose shape fades over some `cycles`."""

    def profile(lags: np.ndarray) -> np.ndarray:
        chord = np.abs(np.sin(np.pi / period * lags)) * (period / np.pi / width)
        return np.exp(-(0.5 * chord**2 if smooth else chord) - lags / (cycles * period))

    return profile


def oscillating(period: float, cycles: float) -> Profile:
    """A sinusoid whose size and phase drift over some `cycles`."""
    return lambda lags: np.cos(2.0 * np.pi / period * lags) * bending(0.5 * cycles * period)(lags)


def _drift(span: float) -> Iterator[Term]:
    yield Term("noise", 0.05, None, "noise")
    yield Term("noise", 0.002, None)
    for length, prior in _WANDERING:
        yield Term("drift", prior, wandering(length), "spread")
    yield Term("drift", _BENDING[1], bending(_BENDING[0]), "spread")
    yield Term("drift", 0.01, wandering(_WANDERING[1][0]))
    yield Term("drift", _SLOW_WANDERING[1], wandering(_SLOW_WANDERING[0]))
    yield Term("drift", _SLOW_BENDING[1], bending(_SLOW_BENDING[0]))
    yield Term("drift", _TREND, bending(_TREND_SPANS * span))
    yield Term("level", 1.0, constant())


def _season(season: Season, is_first: bool) -> Iterator[Term]:
    """The shortest season gets more ways to fade, and a longer one finer details."""
    name, period, prior = season
    width = period / (6.0 if is_first else 24.0)
    yield Term(name, 0.02 * prior, periodic(period, width, 2.0 if is_first else 6.0), "spread")
    if not is_first:
        yield Term(name, 0.02 * prior, periodic(period, width, _LASTING), "spread")
    if period > 5.0:
        yield Term(name, 0.05 * prior, periodic(period, period / 6.0, _LASTING, smooth=True))
    for cycles in (15.0, _LASTING) if is_first else (_LASTING,):
        yield Term(name, 0.02 * prior, periodic(period, width, cycles))
        if period == round(period):
            yield Term(name, 0.01 * prior, periodic(period, _TICK_WIDE, cycles))


def _calendar(day: float, attributes: Collection[str]) -> Iterator[Term]:
    """`day` is its length in ticks."""
    if "weekend" in attributes and day > 1.0:
        yield Term("weekend", 0.02, periodic(day, day / 6.0, 30.0), coordinates="weekend")
        yield Term("weekend", 0.01, periodic(day, 0.5, 100.0), coordinates="weekend")
    elif "weekend" in attributes:
        yield Term("weekend", 0.02, wandering(200.0), coordinates="weekend")
    for name in (
        "day of the month",
        "working day",
        "date",
        "weekday of the month",
        "week of the year",
    ):
        kind, prior = (
            ("month", 0.001) if name in ("day of the month", "working day") else ("dates", 0.005)
        )
        if name in attributes:
            yield Term(kind, prior, wandering(30.0 * YEAR * day), f"size of {name}", name)
    if "date" in attributes:  # the same weekday within five days, as Easter's neighbours are
        yield Term("dates", 0.005, periodic(YEAR * day, 5.0 * day, 30.0), coordinates="weekday")


def _features(attributes: Collection[str], first: Season | None) -> Iterator[Term]:
    """Each has a steady effect, and one that depends on the phase of the first season."""
    by_phase = periodic(first.period, first.period / 8.0, _LASTING, smooth=True) if first else None
    for key in attributes:
        if key.startswith("feature"):
            name, is_mean, _ = key.partition(",")
            prior = 0.01 if is_mean or name == "features" else 0.02
            yield Term(name, prior, constant(), coordinates=key)
            if by_phase:
                yield Term(name, 0.5 * prior, by_phase, coordinates=key)
            if not is_mean:
                yield Term(name, 0.25 * prior, wandering(300.0), coordinates=key)
    if "close features" in attributes:
        yield Term("features", 0.002, constant(), coordinates="close features")
    if "linear" in attributes:
        yield Term("features", 0.05, constant(), "linear")
        yield Term("features", 0.002, wandering(300.0), "linear")
    if "baseline" in attributes and by_phase:
        yield Term("year", 0.3, by_phase, "baseline")


def _regimes(seasons: list[Season]) -> Iterator[Term]:
    """Each side of a break may have a level, seasons, drift and noise of its own."""
    for side in ("before", "after"):
        yield Term("break", 0.3, constant(), side)
        yield Term("break", 0.002, None, side)
        yield Term("break", 0.002, wandering(_WANDERING[1][0]), side)
        for _, period, _ in seasons[:2]:
            yield Term("break", 0.02, periodic(period, max(period / 48.0, 0.5), _LASTING), side)


def list_terms(
    seasons: list[Season], span: float, day: float, attributes: Collection[str], cycles: list[float]
) -> list[Term]:
    """The terms for rows that span so many ticks, and have these attributes and cycles."""
    terms = list(_drift(span))
    for place, season in enumerate(seasons):
        terms += _season(season, is_first=place == 0)
    terms += [
        Term("cycle", 0.02, oscillating(period, n)) for period in cycles for n in _CYCLE_LIVES
    ]
    terms += _calendar(day, attributes)
    terms += _features(attributes, seasons[0] if seasons else None)
    return terms + list(_regimes(seasons)) if "before" in attributes else terms
