"""A column's type as plain data, and results in that type."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import narwhals.stable.v2 as nw


def type_of(column: Any) -> Any:
    """An enum's values, or else the type's name in narwhals and in the frame's own library."""
    if column.dtype == nw.Enum:
        return list(column.dtype.categories)
    native = column.to_native()
    own = getattr(native, "type" if column.implementation.is_pyarrow() else "dtype")
    storage = f"[{own.storage}]" if str(own) == "string" and hasattr(own, "storage") else ""
    return {"name": type(column.dtype).__name__, "native": f"{own}{storage}"}


def _cast(column: Any, kind: Any) -> Any:
    if isinstance(kind, list):
        return column.cast(nw.Enum(list(dict.fromkeys([*kind, *column.to_list()]))))
    native, library = column.to_native(), column.implementation
    if library.is_pandas_like():
        native = native.astype(kind["native"])
    elif library.is_pyarrow() and kind["name"] == "Categorical":
        import pyarrow as pa

        values, indices, ordered = re.findall(r"=(\w+)", kind["native"])
        native = native.cast(values).dictionary_encode()
        native = native.cast(pa.dictionary(indices, values, ordered == "1"))
    elif library.is_pyarrow():
        native = native.cast(kind["native"])
    elif kind["name"] != "Datetime":
        return column.cast(getattr(nw, kind["name"]))
    return nw.from_native(native, series_only=True).alias(column.name)


def as_type(column: Any, kind: Any) -> Any:
    """The column in a type that `type_of` gave, unless that cannot hold its values."""
    with contextlib.suppress(Exception):  # each library refuses in its own way
        if kind is not None and (cast := _cast(column, kind)).to_list() == column.to_list():
            return cast
    return column
