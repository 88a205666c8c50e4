"""Public holidays as features, from the `holidays` package.

A series does not store them. They are looked up for its past and its future at each forecast, so
that it does not matter if the package has renamed one since.
"""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from river_tpmoe.inputs.keys import key_of
from river_tpmoe.inputs.series import Series
from river_tpmoe.runtime.arrays import Floats, Ints
from river_tpmoe.time.cycles import DAY

FEATURE, _DAYS_OFF = "public holiday", "public holidays on weekdays"
_WEEK, _SHORTEST_MONTH, _LONGEST_MONTH = 7, 28, 31
_ORDINARY_DAY = "no holiday"


@functools.cache
def _calendar(code: str) -> Any:
    try:
        import holidays
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "holidays need the `holidays` package: install river-tpmoe's holidays extra, or "
            "`pip install holidays`",
            name=error.name,
        ) from error
    country, _, region = code.upper().partition("-")
    countries = holidays.list_supported_countries()
    regions = {name.upper(): name for name in countries.get(country, ())}
    if country not in countries or (region and region not in regions):
        known = f"{country} has the regions {', '.join(regions)}" if regions else ""
        raise ValueError(
            f"there are no holidays for {code!r}: give a country's ISO code, with any region after "
            f"a hyphen, such as 'US' or 'DE-BY'. {known}".strip(". ")
        )
    # A name is a level of a category, so it must not follow the machine's language.
    usual = holidays.country_holidays(country)
    language = "en_US" if "en_US" in usual.supported_languages else usual.default_language
    return holidays.country_holidays(country, subdiv=regions.get(region), language=language)


def check_code(code: object) -> None:
    """Raise unless `code` is like "US" or "DE-BY", and its holidays are known."""
    if not isinstance(code, str):
        raise TypeError(f"holidays must be a country's code, such as 'US' or 'DE-BY', got {code!r}")
    _calendar(code)


@functools.lru_cache(maxsize=16_384)
def _name(code: str, day: dt.date) -> str:
    return _calendar(code).get(day) or _ORDINARY_DAY


def with_holiday(x: dict[Any, Any], time: Any, code: str | None) -> dict[Any, Any]:
    """Return `x` with the name of the holiday on the local day of `time`, if that is a date."""
    if code is None or not isinstance(time, dt.datetime):
        return x
    return {**x, FEATURE: _name(code, time.date())}


@functools.lru_cache(maxsize=16_384)
def _of_span(code: str, first: int, n_days: int) -> tuple[float, int]:
    """The key of the first holiday in some days since 1970, and how many fall on weekdays."""
    days = [dt.date(1970, 1, 1) + dt.timedelta(first + n) for n in range(n_days)]
    found = [(day, name) for day in days if (name := _name(code, day)) != _ORDINARY_DAY]
    key = key_of(found[0][1] if found else _ORDINARY_DAY)
    return key, sum(day.weekday() < 5 for day, _ in found)


def _of_spans(code: str, firsts: Ints, n_days: Ints | int) -> Floats:
    spans = np.column_stack(np.broadcast_arrays(firsts, n_days)).tolist()
    return np.array([_of_span(code, *span) for span in spans]).T


def _explained(keys: Floats, targets: Floats) -> float:
    """How much of the rows' distances from their neighbours the levels account for."""
    bumps = targets[1:-1] - np.median([targets[:-2], targets[1:-1], targets[2:]], axis=0)
    _, places, counts = np.unique(keys[1 : len(targets) - 1], False, True, True)
    return float(np.sum(np.bincount(places, bumps) ** 2 / (counts + 1.0)))


def with_holidays(rows: Series, n_past: int, code: str) -> Series:
    """Give each row the holidays of its day, its week or its month.

    A week may be named by its first day or its last. The first `n_past` targets show which.
    """
    days = np.floor(rows.readings / DAY).astype(np.int64)
    gaps = np.diff(np.unique(days))
    step = gaps.min() if len(gaps) else 1
    if _SHORTEST_MONTH <= step <= _LONGEST_MONTH:
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        firsts, ends = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
        own: dict[Hashable, Floats] = {_DAYS_OFF: _of_spans(code, firsts, ends - firsts)[1]}
    elif step == _WEEK:
        sides = [_of_spans(code, days - back, _WEEK) for back in (0, _WEEK - 1)]
        best = max(sides, key=lambda side: _explained(side[0], rows.targets[:n_past]))
        own = {FEATURE: best[0], _DAYS_OFF: best[1]}
    else:
        own = {FEATURE: _of_spans(code, days, 1)[0]}
    others = {name: column for name, column in rows.features.items() if name != FEATURE}
    categories = (rows.categories - {FEATURE}) | ({FEATURE} & own.keys())
    return rows._replace(features={**others, **own}, categories=categories)
