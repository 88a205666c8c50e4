"""What one cell can mean.

A cell is text, or has the type that its file gave it. Text may have several meanings: 1,234 is
about one or about a thousand, and 01/02/2024 is in January or in February. So a parser returns
*readings*: the value under each convention that the cell is valid in. `columns` picks one.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import decimal
import functools
import json
import re
import unicodedata
from typing import Any

DECIMAL_MARKS = (".", ",")
DATE_ORDERS = ("dmy", "mdy", "ymd")

Value = float | dt.datetime | dt.timedelta

# Nothing, a row of one mark, a spreadsheet's error in any language, or words for absence.
_MISSING = re.compile(
    r"|([-–—*#?.…:_/])(?: ?\1)*|#[^\W\d]+(?:/0)?[!?]|#nv|-?nan|nat|none|nil|undefined|\\n"
    r"|#?[(<\[]?(?:null|unavailable|unknown|missing|empty|blank|n[./]?[ad]\.?|k\. ?a\.|n\. ?v\."
    r"|no[ _-]?(?:data|value|reading)|not[ _-]?(?:available|applicable|reported|recorded|measured)"
    r")[)>\]]?",
    re.IGNORECASE,
)
_WORDS = {"true": 1.0, "false": 0.0}
_WORDS |= {sign + word: float("inf") for sign in ("", "+", "-") for word in ("inf", "infinity")}

_PLAIN_PUNCTUATION = str.maketrans("−–－＋．，’\xa0\u202f\u2009", "---+.,'   ")
_UNIT = r"\s*[$€£¥₹%]?\s*"
_SIGNED = re.compile(
    rf"{_UNIT}(?P<before>[-+(]?){_UNIT}(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)"
    rf"(?P<exponent>[eE][-+]?\d+)?{_UNIT}(?P<after>[-)]?){_UNIT}"
)
_SIGNS = {("", ""): "", ("+", ""): "", ("-", ""): "-", ("", "-"): "-", ("(", ")"): "-"}


def _digits_pattern(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"(?!0)\d{{1,3}}(?P<gap>[{other}' ])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|(?!0)\d{1,2}(?:,\d\d)+,\d{3}" if other == "," else ""
    return re.compile(rf"(?=.*\d)(?P<whole>\d*|{thousands}{lakhs})(?:[{mark}](?P<part>\d*))?")


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}

_TRIPLE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:T|,? +)(\d.*))?")
_CJK_DATE = re.compile(r"^(\d{4}) ?[年년] ?(\d{1,2}) ?[月월] ?(\d{1,2}) ?[日일]")
_YEAR_MONTH = re.compile(r"(?P<year>[12]\d{3})[-/M](?P<month>\d{1,2})")
_MONTH_YEAR = re.compile(r"(?P<month>\d{1,2})[-/](?P<year>[12]\d{3})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T\d|\d{4}-?W\d\d")
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_SHORT_MONTH = re.compile(r"[A-Za-z]{3}-\d\d")
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([AaPp][Mm]))?")
_DOTTED_TIME = re.compile(r"^\d\d?(\.\d\d){1,2}\b")
_NAME_BEFORE_OFFSET = re.compile(r"(?:GMT|UTC)(?=[-+]\d)")
_HOUR = dt.timedelta(hours=1)
_LONGEST = 400  # no number or date is longer, so long text costs no parsing


class Unsaved:
    """A formula whose value the workbook does not hold."""

    def __str__(self) -> str:
        return ""


def clean(text: str) -> str:
    """Return `text` without the padding that exports leave around it."""
    return text.strip().strip("\0\u200b\u200e\u200f\ufeff").strip()


def as_text(cell: Any) -> str:
    """Return a cell as a CSV file would have it."""
    if isinstance(cell, bool | list | dict):
        return json.dumps(cell, ensure_ascii=False, default=str)
    if isinstance(cell, dt.timedelta) and cell.days >= 0:  # 24:00:00, and not "1 day, 0:00:00"
        return f"{cell // _HOUR}{str(cell % _HOUR)[1:]}"
    return "" if cell is None else str(cell)


def as_label(cell: Any) -> str:
    """Return a cell as the name of a group or a level. Only a blank one has none."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", clean(cell))
    return as_text(cell).removesuffix(".0")


def present(cell: Any) -> Any:
    """Return a cell without its padding, or None if it is missing."""
    if not isinstance(cell, str):
        return cell if cell == cell else None
    text = clean(cell) if cell.strip(",;") else ""  # as two programs in turn leave them
    return None if len(text) <= _LONGEST and _MISSING.fullmatch(text) else text


def is_value(cell: Any) -> bool:
    return bool(number_readings(cell) or date_readings(cell))


def fold(name: str) -> str:
    """Return a column name without what people vary: letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", clean(name)).casefold())


def number_readings(cell: Any) -> dict[str, Value]:
    """Return the number under each decimal mark that `cell` is valid with.

    >>> number_readings("1,234")
    {'.': 1234.0, ',': 1.234}
    >>> number_readings("(1.234,50 €)")
    {',': -1234.5}
    """
    if isinstance(cell, dt.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, int | float | decimal.Decimal):  # a huge int would overflow `float`
        return dict.fromkeys(DECIMAL_MARKS, float(decimal.Decimal(cell)))
    if not isinstance(cell, str) or len(cell) > _LONGEST:
        return {}
    if cell.casefold() in _WORDS:
        return dict.fromkeys(DECIMAL_MARKS, _WORDS[cell.casefold()])
    signed = _SIGNED.fullmatch(" ".join(cell.translate(_PLAIN_PUNCTUATION).split()))
    if not signed or (sign := _SIGNS.get((signed["before"], signed["after"]))) is None:
        return {}
    exponent = signed["exponent"] or ""
    readings: dict[str, Value] = {}
    for mark, pattern in _DIGITS.items():
        if digits := pattern.fullmatch(signed["digits"]):
            whole = re.sub(r"\D", "", digits["whole"])
            if whole == digits["whole"] or not exponent:
                readings[mark] = float(f"{sign}0{whole}.{digits['part'] or ''}{exponent}")
    return readings


def date_readings(cell: Any) -> dict[str, Value]:
    """Return the moment, or the time of day, under each order that `cell` is valid in.

    A moment keeps its UTC offset, and is naive if it has none. `in_utc` makes the two comparable.

    >>> {order: str(moment) for order, moment in date_readings("01/02/2024").items()}
    {'dmy': '2024-02-01 00:00:00', 'mdy': '2024-01-02 00:00:00'}
    """
    if isinstance(cell, dt.date):
        moment = cell if isinstance(cell, dt.datetime) else dt.datetime(*cell.timetuple()[:3])
        return dict.fromkeys(DATE_ORDERS, moment)
    if isinstance(cell, dt.time | dt.timedelta):
        cell = as_text(cell)
    return _read_date(cell) if isinstance(cell, str) and len(cell) <= _LONGEST else {}


@functools.lru_cache(maxsize=64)  # the series of a panel share each date
def _read_date(cell: str) -> dict[str, Value]:
    text = _CJK_DATE.sub(r"\1-\2-\3", " ".join(cell.split()))
    with contextlib.suppress(ValueError, ArithmeticError):
        if (value := _orderless(text)) is not None:
            return dict.fromkeys(DATE_ORDERS, value)
    if not (triple := _TRIPLE.fullmatch(text)):
        return {}
    first, _, second, third, time = triple.groups()
    parts = (third, second, first), (third, first, second), (first, second, third)
    moments = (
        [_moment(*parts[2], time)] * 3 if len(first) == 4 else [_moment(*p, time) for p in parts]
    )
    return {order: moment for order, moment in zip(DATE_ORDERS, moments, strict=True) if moment}


def in_utc(moment: dt.datetime) -> dt.datetime:
    """Return `moment` as a naive time in UTC. One that is naive already counts as UTC."""
    return moment.astimezone(dt.UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _orderless(text: str) -> dt.datetime | dt.timedelta | None:
    """Read the spellings in which day and month cannot be confused."""
    if _ISO.match(text):
        return _with_fixed_offset(dt.datetime.fromisoformat(text))
    if month := _YEAR_MONTH.fullmatch(text) or _MONTH_YEAR.fullmatch(text):
        return dt.datetime(int(month["year"]), int(month["month"]), 1)
    if quarter := _QUARTER.fullmatch(text):
        year, number = quarter[1] or quarter[4], quarter[2] or quarter[3]
        return dt.datetime(int(year), 3 * int(number) - 2, 1)
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds, half = clock.groups(default="")
        hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
        return dt.timedelta(
            0, 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".") or 0)
        )
    if _SHORT_MONTH.fullmatch(text):
        return dt.datetime.strptime(text, "%b-%y")  # how a spreadsheet shows a month
    if _MONTH_NAME.search(text):
        # dateutil fills in what is absent. Two defaults show whether year and month were there.
        moment = _parse(text, dt.datetime(2000, 1, 1))
        return moment if moment == _parse(text, dt.datetime(2004, 3, 1)) else None
    return None


def _moment(year: str, month: str, day: str, time: str | None) -> dt.datetime | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        full_year = int(year) if len(year) == 4 else _full_year(int(year))
        date = dt.datetime(full_year, int(month), int(day))
        if time is None:
            return date
        time = _DOTTED_TIME.sub(lambda dotted: dotted[0].replace(".", ":"), time)
        if re.fullmatch("24:00(:00)?", time):
            return date + dt.timedelta(days=1)
        return _parse(f"{date.date().isoformat()} {time}", date)
    except (ValueError, ArithmeticError):
        return None


def _full_year(year: int) -> int:
    """Two digits are a year from 1969 to 2068, as for `strptime`, whatever today's date."""
    return 1969 + (year - 69) % 100


def _parse(text: str, default: dt.datetime) -> dt.datetime:
    from dateutil import parser

    # In an export GMT+0100 is an hour ahead. dateutil would read it as POSIX does, an hour behind.
    text = _NAME_BEFORE_OFFSET.sub("", text)
    # A zone's name is ignored, since one name stands for several zones. An offset counts.
    moment = parser.parse(text, default=default, tzinfos=lambda name, offset: offset)
    if f"{moment.year:04}" not in text:
        moment = moment.replace(year=_full_year(moment.year))
    return _with_fixed_offset(moment)


def _with_fixed_offset(moment: dt.datetime) -> dt.datetime:
    """Give every spelling of an offset one type. Raises if the moment has no date in UTC."""
    if (offset := moment.utcoffset()) is None:
        return moment
    return moment.astimezone(dt.UTC).astimezone(dt.timezone(offset))
