"""Read a row's moments, of which some take two columns."""

from __future__ import annotations

import collections
import datetime as dt
from collections.abc import Mapping
from typing import Any

from river_tpmoe.files import cells
from river_tpmoe.files.columns import Columns
from river_tpmoe.files.errors import BadRow
from river_tpmoe.files.notes import quoted, warn
from river_tpmoe.files.stamps import Stamp, from_digits

_EXAMPLES = 1500  # more than a day's minutes


class Moments:
    """`examples` has each column's last cells with their values, to write later ones like them."""

    def __init__(self, columns: Columns) -> None:
        self.stamps: dict[str, Stamp] = {}
        self.examples: dict[str, collections.deque[tuple[Any, Any]]] = collections.defaultdict(
            lambda: collections.deque(maxlen=_EXAMPLES)
        )
        self._columns, self._warned = columns, set[str]()

    def read(self, line: int, name: str, row: Mapping[str, Any]) -> cells.Value | None:
        """Return a row's value in a column of dates. Half of a moment is missing."""
        if (stamp := self.stamps.get(name)) and stamp.in_digits:
            value = self._part(line, name, row, from_digits, "a date")
        elif value := self._columns.value(line, name, row):
            self._remember(name, row[name], value)
        if not (stamp and stamp.time_column and isinstance(value, dt.datetime)):
            return value
        read = stamp.style.read
        if not (time := self._part(line, stamp.time_column, row, read, "a time of day")):
            return None
        try:
            moment = value + dt.timedelta(seconds=time.seconds)
            cells.in_utc(moment := moment.replace(tzinfo=time.zone or value.tzinfo))
        except OverflowError:
            raise BadRow(line, f"{quoted(row[name])} is at the end of the calendar", name) from None
        return moment

    def _part(self, line: int, name: str, row: Mapping[str, Any], read: Any, what: str) -> Any:
        """Text is a bad row. A value, such as hour 25 when the clocks go back, is only no time."""
        if (value := read(text := self._columns.text(row.get(name)))) is not None:
            self._remember(name, text, value)
        elif text:
            problem = BadRow(line, f"{quoted(text)} is not {what}", name, text)
            if not cells.is_value(text):
                raise problem
            if name not in self._warned:
                self._warned.add(name)
                warn(f"{problem}. Such rows are used without a time.")
        return value

    def _remember(self, name: str, cell: Any, value: Any) -> None:
        if not (examples := self.examples[name]) or examples[-1][0] != cell:
            examples.append((cell, value))
