"""Text as a feature: a level of a category, unless it looks like a forgotten conversion."""

from __future__ import annotations

import functools
import hashlib
import re

import numpy as np

from river_tpmoe.runtime.arrays import Floats
from river_tpmoe.time.timing import LEAST_KEY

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
_OLD_KEYS = 2**24
_LONGEST_VALUE = 64  # characters; longer text is no number or date


class Key(float):
    """A level, as a whole number from 2^52 to 2^53. Two share one with a chance of 1 in 10^15."""

    __slots__ = ()


@functools.lru_cache(maxsize=4096)
def _short_key(text: str) -> Key:
    """Its lowest bits are the whole key of format versions 2 and 3. See `as_known`."""
    data = text.encode("utf-8", "surrogatepass")
    high, low = (int.from_bytes(hashlib.blake2s(data, digest_size=n).digest()) for n in (4, 3))
    return Key(LEAST_KEY + high % 2**28 * _OLD_KEYS + low)


def old_keys(keys: Floats) -> Floats:
    """Those that were stored in format version 2 or 3, whose texts are not known."""
    return np.unique(keys[keys < _OLD_KEYS])


def as_known(keys: Floats, old: Floats) -> Floats:
    """`keys`, in which a level that has one of the `old_keys` keeps that."""
    return np.where(np.isin(keys % _OLD_KEYS, old), keys % _OLD_KEYS, keys) if len(old) else keys


def key_of(text: str) -> Key:
    """The same in every process, unlike `hash`. It needs no table, so levels may be endless."""
    return (_short_key if len(text) <= _LONGEST_VALUE else _short_key.__wrapped__)(text)


def reads_as(text: str) -> str | None:
    """What the text looks like, for a message, if that is a number or a date."""
    text = text.strip().lower()
    if len(text) > _LONGEST_VALUE:
        return None
    return "a number" if _NUMBER.fullmatch(text) else "a date" if _DATE.fullmatch(text) else None
