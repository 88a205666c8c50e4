"""Records as plain arrays, and the checks with which stored arrays are read back."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from river_tpmoe.runtime.arrays import Records

Arrays = Mapping[str, Any]


def require(condition: Any, what: str) -> None:
    """Raise `ValueError` unless all of `condition` holds."""
    holds = np.asarray(condition)
    if np.count_nonzero(holds) < holds.size:  # several times quicker than `all`
        raise ValueError(f"bad {what}")


def read(arrays: Arrays, name: str, kind: str, *shape: int, gaps: bool = False) -> Any:
    """An array of the given kind and shape; -1 stands for any length. `gaps` allows NaN."""
    array = arrays[name]
    if array.dtype.kind != kind or array.ndim != len(shape):
        raise ValueError(f"bad type of {name}")
    if array.shape != shape and any(
        n not in (-1, m) for n, m in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"bad shape of {name}")
    if not gaps and kind == "f":
        require(np.isfinite(array), name)
    return array


@functools.cache
def _whole_fields(dtype: np.dtype[Any]) -> np.ndarray:
    """Which of a record's numbers are integers. All take 8 bytes."""
    if dtype.names:
        return np.concatenate([_whole_fields(dtype[name]) for name in dtype.names])
    if dtype.subdtype:
        return np.tile(_whole_fields(dtype.base), math.prod(dtype.shape))
    return np.array([{"i8": True, "f8": False}[dtype.str[1:]]])


def as_table(records: Records) -> Any:
    """One row of floats for each record."""
    whole = _whole_fields(records.dtype)
    floats = np.ascontiguousarray(records).view(float).reshape(len(records), len(whole))
    return np.where(whole, floats.view(np.int64), floats)


@np.errstate(invalid="ignore")
def read_table(
    arrays: Arrays, name: str, dtype: np.dtype[Any], length: int, gaps: bool = False
) -> Any:
    """Undo `as_table`."""
    table = read(arrays, name, "f", length, dtype.itemsize // 8, gaps=gaps)
    table = np.ascontiguousarray(table, float)
    bits = np.where(_whole_fields(dtype), table.astype(np.int64), table.view(np.int64))
    return bits.reshape(-1).view(dtype)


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
