"""Public holidays as a feature, from the `holidays` package."""

from __future__ import annotations

import datetime as dt
import functools
from typing import Any

FEATURE = "public holiday"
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
