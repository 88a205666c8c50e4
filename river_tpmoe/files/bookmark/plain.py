"""A bookmark as JSON, and the upgrades from earlier format versions."""

from __future__ import annotations

import dataclasses
from typing import Any

from river_tpmoe.files.bookmark.keeper import VERSION as VERSION
from river_tpmoe.files.bookmark.keeper import Bookmark
from river_tpmoe.files.day_times import Style
from river_tpmoe.files.output.base import Position
from river_tpmoe.files.selection import Usage
from river_tpmoe.files.stamps import Stamp

#: What reading raises on content that is no bookmark.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError)
_LISTS = ("features", "categories", "awaited", "missing")


def to_plain(bookmark: Bookmark) -> dict[str, Any]:
    return {**vars(bookmark), "usage": dataclasses.asdict(bookmark.usage)}


def from_plain(entry: dict[str, Any], version: int) -> Bookmark:
    if version not in range(1, VERSION + 1):
        raise ValueError(f"it has format version {version}")
    entry = _from_1(entry) if version == 1 else entry
    entry = _from_3(entry) if version <= 3 else entry
    usage = entry["usage"]
    return Bookmark(
        target=str(entry["target"]),
        rows=int(entry["rows"]),
        digests=dict(entry["digests"]),
        output=Position(*map(int, entry["output"])),
        level=float(entry["level"]),
        usage=Usage(
            **{name: _texts(usage.get(name, [])) for name in _LISTS},
            readings={
                name: (key and str(key), list(map(float, codes)))
                for name, (key, codes) in usage["readings"].items()
            },
            stamps={
                date: Stamp(bool(in_digits), time and str(time), Style(style), any(in_weeks))
                for date, (in_digits, time, style, *in_weeks) in usage["stamps"].items()
            },
        ),
        series=dict(entry["series"]),
        holidays=str(entry["holidays"]) if version >= 3 and entry["holidays"] else None,
        digest_version=int(entry["digest_version"]),
    )


def _texts(values: list[Any]) -> list[str]:
    return [str(value) for value in values]


def _from_3(entry: dict[str, Any]) -> dict[str, Any]:
    """Versions 2 and 3 marked the digests that they had taken over from version 1."""
    return entry | {
        "usage": entry["usage"] | {"readings": {}},
        "digest_version": 1 if entry["lacks_placeholders"] else 3,
    }


def _from_1(entry: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one series, no categories and no joined columns, and 95% intervals."""
    info = {"cells": [], "last_value": entry["last_value"], "n_learnt": entry["rows"]}
    clock, latest = next(iter(entry["last_dates"].items()), (None, None))
    info |= {"steady": {}, "latest": latest}
    return entry | {
        "level": 0.95,
        "usage": {"features": entry["features"], "stamps": {}},
        "series": {"series": [], "clock": clock, "tied": 0, "n_rows": 0, "tracks": [info]},
        "lacks_placeholders": True,
    }
