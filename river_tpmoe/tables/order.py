"""Dates that go back from one row to the next."""

from __future__ import annotations

import datetime as dt

from river_tpmoe.tables.cells import in_utc
from river_tpmoe.tables.notes import Notes, quoted, spelt


class OrderCheck:
    """Warns, once for each column, when the dates of a group go back."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._last: dict[tuple[str, tuple[str, ...]], dt.datetime] = {}
        self._advanced: set[str] = set()
        self._warned: set[str] = set()

    def tick(self, line: int, name: str, group: tuple[str, ...], now: dt.datetime) -> None:
        last, self._last[name, group] = self._last.get((name, group)), now
        if last is None or name in self._warned:
            return
        if in_utc(now) > in_utc(last):
            self._advanced.add(name)
        elif in_utc(now) < in_utc(last):
            self._warned.add(name)
            how = "step backwards" if name in self._advanced else "run backwards"
            dates = f"{spelt(now)} follows {spelt(last)}"
            self._notes.warn(
                f"the dates in {quoted(name)} {how}: on line {line}, {dates}. Rows are "
                "learnt in the order given, so to forecast the future put the oldest first."
            )
