"""Records as plain arrays, and the checks with which stored arrays are read back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from river_tpmoe.model import Records

Arrays = Mapping[str, Any]


def require(condition: Any, what: str) -> None:
    """Raise `ValueError` unless all of `condition` holds."""
    if not np.all(condition):
        raise ValueError(f"bad {what}")


def read(arrays: Arrays, name: str, kind: str, *shape: int, gaps: bool = False) -> Any:
    """An array of the given kind and shape; -1 stands for any length. `gaps` allows NaN."""
    array = arrays[name]
    require(array.dtype.kind == kind and array.ndim == len(shape), f"type of {name}")
    require([n in (-1, m) for n, m in zip(shape, array.shape, strict=True)], f"shape of {name}")
    if not gaps:
        require(np.isfinite(array), name)
    return array


def as_table(records: Records) -> Any:
    """One row of floats for each record."""
    return structured_to_unstructured(records, float, copy=True)


@np.errstate(invalid="ignore")
def read_table(
    arrays: Arrays, name: str, dtype: np.dtype[Any], length: int, gaps: bool = False
) -> Any:
    """Undo `as_table`."""
    table = read(arrays, name, "f", length, dtype.itemsize // 8, gaps=gaps)
    return unstructured_to_structured(table, dtype, copy=True)


def as_fields(name: str, records: Records) -> dict[str, Any]:
    """One array for each field, which keeps long runs of narrow or equal values small."""
    return {f"{name}.{field}": records[field] for field in records.dtype.names or ()}


def read_fields(arrays: Arrays, name: str, dtype: np.dtype[Any], length: int) -> Any:
    """Undo `as_fields`."""
    fields = {f: read(arrays, f"{name}.{f}", dtype[f].kind, length) for f in dtype.names or ()}
    records = np.zeros(length, dtype)
    for field, values in fields.items():
        records[field] = values
    return records
