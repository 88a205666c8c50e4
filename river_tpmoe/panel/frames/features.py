"""A frame's feature columns: which are categories, and their cells as the model takes them."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw

from river_tpmoe.inputs.features import read_feature
from river_tpmoe.inputs.keys import key_of
from river_tpmoe.inputs.text import PLACEHOLDERS, reads_as


def is_categorical(dtype: Any) -> bool:
    return bool(dtype == nw.Categorical or dtype == nw.Enum)


def is_category(values: list[Any], dtype: Any) -> bool | None:
    """Whether most of its distinct values are words, or None if no value tells."""
    present = [value for value in values if value is not None]
    if not present or is_categorical(dtype):
        return True if present else None
    words = {v for v in present if isinstance(v, str) and v.strip().lower() not in PLACEHOLDERS}
    if not words:
        return None if all(isinstance(value, str) for value in present) else False
    n_numbers = sum(map(bool, map(reads_as, words)))
    n_others = len({repr(value) for value in present if not isinstance(value, str)})
    return 2 * (len(words) - n_numbers) >= len(words) + n_others


def as_level(text: str) -> str:
    """A model would refuse a first level that reads as a number, so that gets an apostrophe."""
    return f"'{text}" if reads_as(text) else text


def read_level(value: Any, *, is_categorical: bool) -> float:
    if not (isinstance(value, str) or is_categorical):
        raise TypeError(f"{value!r:.60} is no text, and the column is a category")
    return key_of(as_level(str(value))) if str(value).strip() else math.nan


def read_value(name: Hashable, value: Any) -> float:
    if isinstance(value, str):
        raise TypeError(
            f"{value!r:.60} is text, and the column holds numbers or dates. Convert it, or give "
            "a column of codes a categorical type"
        )
    return read_feature(name, value)
