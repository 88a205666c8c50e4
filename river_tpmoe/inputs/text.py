"""Text as a feature: a level of a category, unless it looks like a forgotten conversion."""

from __future__ import annotations

import re

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt)?(?:[+-][\d:]+)?"
_DATES = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d\d){1,2}",
    r"(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])",
    rf"(?:[a-z]{{3,9}},? )?(?:{_DAY}[- ]{_MONTH}[- ,]+|{_MONTH} {_DAY},? )(?:\d\d){{1,2}}",
)
_DATE = re.compile(rf"(?:{'|'.join(_DATES)})(?:[t ,]+{_TIME})?|{_TIME}|\d{{8}}t\d{{6}}z?")
_NUMBER = re.compile(
    r"[-+−]?[$€£¥]?\s?[-+−]?(?:\d{1,3}(?:[,.'\s]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:e[-+]?\d+)?"
    r"\s?[%$€£¥]?|[-+]?(?:nan|inf|infinity)"
)
#: Spellings of "missing". They are levels of a category, but make no feature into one.
PLACEHOLDERS = frozenset(["na", "n/a", "#n/a", "null", "?", "-", "--", "."])
_LONGEST_VALUE = 64  # characters; longer text is no number or date


def reads_as(text: str) -> str | None:
    """What the text looks like, for a message, if that is a number or a date."""
    text = text.strip().lower()
    if len(text) > _LONGEST_VALUE:
        return None
    return "a number" if _NUMBER.fullmatch(text) else "a date" if _DATE.fullmatch(text) else None
