"""Results as a data frame of the kind that was given."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from river_tpmoe.keyed.frames.reading import Key, Schema
from river_tpmoe.keyed.times import Time


def _key_type(name: str | list[str]) -> Any:
    """The type to cast to, or None if the values themselves give the right one."""
    if isinstance(name, list):
        return nw.Enum(name)
    return getattr(nw, name) if "Int" in name or name == "Categorical" else None


def make_frame(
    schema: Schema,
    by: Sequence[Hashable],
    keys: Sequence[Key],
    times: Mapping[Any, Sequence[Time]],
    numbers: Sequence[Hashable],
    values: Sequence[Sequence[float]],
) -> Any:
    """The columns are `by`, `times` and `numbers`. Each row has a key and its `values`."""
    names = [*by, *times, *numbers]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"the result has its own column {repeated[0]!r}: rename yours")
    data: dict[Any, Any] = {name: [key[i] for key in keys] for i, name in enumerate(by)}
    data |= {name: list(map(schema.time.write, own)) for name, own in times.items()}
    table = np.array(values, float).reshape(len(keys), len(numbers))
    data |= dict(zip(numbers, np.ascontiguousarray(table.T), strict=True))
    frame: Any = nw.from_dict(data, backend=nw.Implementation(schema.backend))  # type: ignore[arg-type]
    types = dict(zip(by, map(_key_type, schema.key_types), strict=True)) if keys else {}
    for name in times:
        if (found := frame.get_column(name).dtype) == nw.Datetime:
            types[name] = nw.Datetime(schema.time.unit, found.time_zone)  # type: ignore[arg-type]
    cast = [frame.get_column(name).cast(kind) for name, kind in types.items() if kind is not None]
    frame = frame.with_columns(cast)
    if keys and isinstance(zone := schema.time.zone, str):  # pandas 2 has two kinds of zone object
        frame = frame.with_columns(frame.get_column(n).dt.convert_time_zone(zone) for n in times)
    return frame.to_native()
