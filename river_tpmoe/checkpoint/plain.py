"""Plain Python data to and from JSON values, keeping each value's type.

None, booleans, strings, lists, finite floats and short integers are JSON's own. Anything else is
an object with one member, whose name is the type: `{"tuple": [1, 2]}`.
"""

from __future__ import annotations

import datetime as dt
import decimal
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# For each type that JSON lacks and that holds no other values: how to write it and to read it.
_SCALARS: dict[type, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    int: (hex, lambda text: int(text, 16)),
    float: (repr, float),
    bytes: (bytes.hex, bytes.fromhex),
    decimal.Decimal: (str, decimal.Decimal),
    dt.datetime: (dt.datetime.isoformat, dt.datetime.fromisoformat),
    dt.date: (dt.date.isoformat, dt.date.fromisoformat),
    dt.timedelta: (lambda d: [d.days, d.seconds, d.microseconds], lambda d: dt.timedelta(*d)),
}
_READERS = {kind.__name__: read for kind, (_, read) in _SCALARS.items()}

# How to take the plain value out of an instance of a subclass. The first match counts.
_BASES: dict[type, Callable[[Any], Any]] = {
    str: str.__str__,
    int: int.__int__,
    float: float.__float__,
    bytes: bytes,
    tuple: tuple,
    frozenset: frozenset,
    dt.datetime: lambda when: dt.datetime.combine(when.date(), when.timetz()),
    dt.timedelta: lambda d: dt.timedelta(d.days, d.seconds, d.microseconds),
}


def encode(value: Any, objects: list[Any] | None = None) -> Any:
    """Return the JSON value for `value`.

    What is not plain data is appended to `objects` and stands in the result as its index. With no
    such list, it is stored as the plain value that it equals, or else raises `TypeError`.
    """
    kind = type(value)
    if (
        value is None
        or kind in (bool, str)
        or (kind is int and abs(value) <= 2**53)
        or (kind is float and math.isfinite(value))
    ):
        return value
    if kind in _SCALARS:
        return {kind.__name__: _SCALARS[kind][0](value)}
    if kind is list:
        return [encode(item, objects) for item in value]
    if kind is tuple:
        return {"tuple": [encode(item, objects) for item in value]}
    if kind is frozenset:
        return {"frozenset": sorted((encode(item, objects) for item in value), key=json.dumps)}
    if kind is dict and all(type(key) is str for key in value):
        return {"dict": {key: encode(item, objects) for key, item in value.items()}}
    if isinstance(value, np.bool_ | np.float16 | np.float32 | np.float64) or (
        isinstance(value, np.integer) and not isinstance(value, np.timedelta64)
    ):
        return encode(value.item())
    if objects is None:
        return encode(_plain_equal(value))
    objects.append(value)
    return {"object": len(objects) - 1}


def _plain_equal(value: Any) -> Any:
    """Return the plain value that finds the same entry of a dict as `value` does."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        plain = value.astype(f"{value.dtype.char}8[us]").item()
    else:
        plain = next(
            (take(value) for base, take in _BASES.items() if isinstance(value, base)), None
        )
    if plain is None or value not in {plain}:
        raise TypeError(f"{value!r}, of type {type(value).__qualname__}, is not plain data")
    return plain


def decode(value: Any, objects: Sequence[Any] = ()) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(item, objects) for item in value]
    if not isinstance(value, dict):
        return value
    [(tag, content)] = value.items()
    match tag, content:
        case "tuple", list():
            return tuple(decode(content, objects))
        case "frozenset", list():
            return frozenset(decode(content, objects))
        case "dict", dict():
            return {key: decode(item, objects) for key, item in content.items()}
        case "object", int():
            return objects[content]
    return _READERS[tag](content)
