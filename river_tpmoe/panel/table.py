"""A panel: series by key, each held as compressed bytes."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from river_tpmoe.inputs.series import Series
from river_tpmoe.panel import missing
from river_tpmoe.panel.packing import pack, unpack

Key = tuple[Any, ...]


class Panel(Mapping[Key, Series]):
    """It never changes, so an error or an interrupt cannot leave half an update."""

    def __init__(self, packed: Mapping[Key, bytes] | None = None) -> None:
        self.packed = packed or {}
        #: A question about what the series have in common, and its answer.
        self.borrowed: tuple[Any, Any] = None, None
        self._verdicts: dict[missing.Missing, missing.Verdict] = {}

    def __getitem__(self, key: Key) -> Series:
        return unpack(self.packed[key])[1]

    def __contains__(self, key: object) -> bool:
        return key in self.packed

    def __iter__(self) -> Iterator[Key]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)

    def updated(self, new: Iterable[tuple[Key, Series]]) -> Panel:
        """With rows that are inserted, or that replace those of their series and time."""
        packed = dict(self.packed)
        for key, rows in new:
            if (series := self[key].updated(rows) if key in self else rows.updated(Series())).size:
                packed[key] = pack(key, series)
        return Panel(packed)

    def without(self, key: Key) -> Panel:
        return Panel({other: data for other, data in self.packed.items() if other != key})

    @functools.cached_property
    def grid(self) -> missing.Grid:
        """The times at which any series has a row."""
        return missing.find_grid(self.values())

    def judged(self, choice: missing.Missing, dated: bool) -> tuple[missing.Grid, missing.Verdict]:
        """Those times, and what the times without a row stand for."""
        if choice not in self._verdicts:
            self._verdicts[choice] = missing.judge(choice, self.values(), self.grid, dated)
        return self.grid, self._verdicts[choice]
