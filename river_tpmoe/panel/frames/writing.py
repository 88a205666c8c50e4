"""Results as a data frame of the kind that was given."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from river_tpmoe.panel.frames.reading import Schema
from river_tpmoe.panel.frames.types import as_type
from river_tpmoe.panel.table import Key
from river_tpmoe.panel.times import Time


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
    for name in times if keys else ():
        if (own := frame.get_column(name)).dtype == nw.Datetime:
            own = own.cast(nw.Datetime(schema.time.unit, own.dtype.time_zone))  # type: ignore[arg-type]
            if isinstance(zone := schema.time.zone, str):  # pandas 2 has two kinds of zone object
                own = own.dt.convert_time_zone(zone)
        frame = frame.with_columns(as_type(own, schema.time.type))
    for name, kind in zip(by, schema.key_types, strict=True) if keys else ():
        frame = frame.with_columns(as_type(frame.get_column(name), kind))
    return frame.to_native()
