"""Numbers such as -9999, which look like a code for a missing value."""

from __future__ import annotations

import collections
import math
import re

from river_tpmoe.tables.notes import Notes, listed, spelt

# Rows of nines or eights, the ends of integer types, and the fill values of scientific formats.
_TELLING = re.compile(
    r"-?(99+(\.9+)?|888+|3276[78]|65535|214748364[78]|4294967295|[\d.]+e\+([2-9]\d|\d{3}))"
)
_ROUND_NEGATIVE = re.compile(r"-[1-9]0*")  # these are common as data, so one alone proves nothing
_FAR = 2.0  # times the range of the column's other values
_CLEARLY_NEGATIVE = -9.0  # a count or a difference may well be -1
_FEWEST_OTHERS = 3
_MOST_SUSPECTS = 8  # in one column


class _Spread:
    """The values of a column: those that are spelt like a code, and the range of the others."""

    def __init__(self) -> None:
        self.suspects: collections.Counter[float] = collections.Counter()
        self._low, self._high, self._n_others = math.inf, -math.inf, 0

    def add(self, value: float) -> None:
        if not self._low <= value <= self._high:
            text, room = spelt(value), len(self.suspects) < _MOST_SUSPECTS
            if (room or value in self.suspects) and (
                _TELLING.fullmatch(text) or _ROUND_NEGATIVE.fullmatch(text)
            ):
                self.suspects[value] += 1
                return
            self._low, self._high = min(self._low, value), max(self._high, value)
            for inside in [code for code in self.suspects if self._low < code < self._high]:
                del self.suspects[inside]
        self._n_others += 1

    def stands_apart(self, code: float) -> bool:
        count, span = self.suspects[code], self._high - self._low
        if self._n_others < _FEWEST_OTHERS or (count == 1 and not _TELLING.fullmatch(spelt(code))):
            return False
        far = span > 0 and max(self._low - code, code - self._high) > _FAR * span
        return far or code <= _CLEARLY_NEGATIVE < 0 <= self._low


class CodeCheck:
    """Warns of a number such as -9999 that lies apart from the rest of its column."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._columns: dict[str, _Spread] = collections.defaultdict(_Spread)
        self._reported: set[float] = set()

    def add(self, name: str, value: float) -> None:
        self._columns[name].add(value)

    def report(self) -> None:
        """Warn of each code that the values so far give away, once."""
        found = collections.defaultdict(list)
        for name, spread in self._columns.items():
            for code in spread.suspects:
                if code not in self._reported and spread.stands_apart(code):
                    found[code].append(name)
        for code, names in found.items():
            self._reported.add(code)
            self._notes.warn(
                f"{spelt(code)} in {listed(names)} looks like a code for a missing value, but is "
                f"read as a number. If it is one, pass --na {spelt(code)}."
            )
