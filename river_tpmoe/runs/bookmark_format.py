"""A bookmark as JSON, in format version 3, and the upgrades from earlier ones."""

from __future__ import annotations

import dataclasses
from typing import Any

from river_tpmoe.runs.bookmark import Bookmark
from river_tpmoe.runs.output.base import Position
from river_tpmoe.runs.series import SeriesInfo
from river_tpmoe.runs.structure import Structure
from river_tpmoe.runs.tracker import SavedSeries
from river_tpmoe.tables.day_times import Style
from river_tpmoe.tables.selection import Usage
from river_tpmoe.tables.stamps import Stamp

VERSION = 3
#: What reading raises on content that is no bookmark.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


def to_plain(bookmark: Bookmark) -> dict[str, Any]:
    structure, infos = bookmark.series
    series = {**structure._asdict(), "tracks": infos}
    return {**vars(bookmark), "usage": dataclasses.asdict(bookmark.usage), "series": series}


def from_plain(entry: dict[str, Any], version: int) -> Bookmark:
    if version not in range(1, VERSION + 1):
        raise ValueError(f"it has format version {version}")
    entry = _from_1(entry) if version == 1 else entry
    usage, series = entry["usage"], entry["series"]
    for info in series["tracks"]:
        SeriesInfo.from_plain(info)  # so that a fault shows now
    return Bookmark(
        target=str(entry["target"]),
        rows=int(entry["rows"]),
        digests=dict(entry["digests"]),
        last_dates={name: str(moment) for name, moment in entry["last_dates"].items()},
        output=Position(*map(int, entry["output"])),
        level=float(entry["level"]),
        usage=Usage(
            **{name: _texts(names) for name, names in usage.items() if name != "stamps"},
            stamps={
                date: Stamp(bool(in_digits), time and str(time), Style(style))
                for date, (in_digits, time, style) in usage["stamps"].items()
            },
        ),
        series=SavedSeries(
            Structure(
                tuple(_texts(series["series"])),
                series["clock"] and str(series["clock"]),
                float(series["tied"]),
                int(series["n_rows"]),
            ),
            tuple(series["tracks"]),
        ),
        holidays=str(entry["holidays"]) if version >= 3 and entry["holidays"] else None,
        lacks_placeholders=bool(entry["lacks_placeholders"]),
    )


def _texts(values: list[Any]) -> list[str]:
    return [str(value) for value in values]


def _from_1(entry: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one series, no categories and no joined columns, and 95% intervals."""
    info = {"cells": [], "last_value": entry["last_value"], "n_learnt": entry["rows"]}
    info |= {"steady": {}, "readings": [], "latest": None}
    return entry | {
        "level": 0.95,
        "usage": {"features": entry["features"], "stamps": {}},
        "series": {"series": [], "clock": None, "tied": 0, "n_rows": 0, "tracks": [info]},
        "lacks_placeholders": True,
    }
