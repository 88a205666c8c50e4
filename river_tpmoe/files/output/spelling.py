"""Write a moment the way that a column has written the ones before it."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable

_OFFSET = r"[-+][01]\d:?[0-4][05]$"
_TOKEN = re.compile(rf"{_OFFSET}|\d+|[^\W\d_]+|.")
_ORDINAL_ENDINGS = {1: "st", 2: "nd", 3: "rd", 21: "st", 22: "nd", 23: "rd", 31: "st"}

Field = Callable[[dt.datetime], str]


def _formats(*codes: str) -> list[Field]:
    return [f"{{:{code}}}".format for code in codes]


def _number(code: str) -> list[Field]:
    return [*_formats(code), lambda moment: str(int(moment.strftime(code)))]


def _word(*codes: str) -> list[Field]:
    def cased(field: Field, case: Callable[[str], str]) -> Field:
        return lambda moment: case(field(moment))

    return [cased(f, case) for f in _formats(*codes) for case in (str, str.upper, str.lower)]


# The ways to write each part of a moment. A token that could be several parts is the first of them.
_PARTS: dict[str, list[Field]] = {
    "digits": _formats("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"),
    "year": _formats("%Y", "%y"),
    "month": [*_number("%m"), *_word("%b", "%B"), lambda moment: str((moment.month + 2) // 3)],
    "day": _number("%d"),
    "hour": [*_number("%H"), *_number("%I"), *_formats("%H%M%S")],
    "minute": _formats("%M"),
    "second": _formats("%S"),
    "fraction": [*_formats("%f"), lambda moment: f"{moment:%f}"[:3]],
    "week's year": _formats("%G"),
    "week": _formats("%V"),
    "weekday": _word("%a", "%A"),
    "half": _word("%p"),
    "ending": [lambda moment: _ORDINAL_ENDINGS.get(moment.day, "th")],
}
_TIME_PARTS = ("hour", "minute", "second", "fraction", "half")
_DATE_PARTS = {"d": "day", "m": "month", "y": "year"}


class Spelling:
    """Learns which part of the moment each token of a cell is. The rest is copied.

    >>> spelling = Spelling()
    >>> spelling.learn("9 Jan 2024", dt.datetime(2024, 1, 9))
    >>> spelling.write(dt.datetime(2025, 3, 1), "dmy")
    '1 Mar 2025'
    """

    def __init__(self) -> None:
        self._tokens: list[str] = []
        self._fields: list[list[tuple[str, Field]]] = []  # what each token may still be

    def learn(self, text: str, moment: dt.datetime) -> None:
        tokens = _TOKEN.findall(text)
        if len(tokens) != len(self._tokens):
            every = [(part, field) for part, fields in _PARTS.items() for field in fields]
            self._fields = [every if token.isalnum() else [] for token in tokens]
        self._tokens = tokens
        self._fields = [
            [(part, field) for part, field in fields if field(moment) == token]
            for token, fields in zip(tokens, self._fields, strict=True)
        ]

    def write(self, moment: dt.datetime, order: str | None) -> str:
        """Return a best guess, which the caller should read back.

        `order` is that of the day, month and year, or None for a time of day alone.
        """
        unused = list(_TIME_PARTS)
        if "W" in self._tokens:
            unused = ["week's year", "week"]
        elif order is not None:
            year_first = bool(self._tokens) and len(self._tokens[0]) == len("yyyy")
            leading = [_DATE_PARTS[letter] for letter in ("ymd" if year_first else order)]
            unused = list(dict.fromkeys([*leading, *_PARTS]))
        written = []
        for token, fields in zip(self._tokens, self._fields, strict=True):
            if options := [option for option in fields if option[0] in unused]:
                part, field = min(options, key=lambda option: unused.index(option[0]))
                unused.remove(part)
                token = field(moment)
            written.append(token)
        return "".join(written)
