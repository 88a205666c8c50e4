"""Results as a data frame of the kind that was given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from river_tpmoe.panel.forecasts import forecast_columns, forecast_values
from river_tpmoe.panel.frames.reading import Roles, Schema
from river_tpmoe.panel.frames.types import as_type
from river_tpmoe.panel.plans import Plan
from river_tpmoe.panel.table import Key
from river_tpmoe.panel.totals import Stretch


def make_frame(
    schema: Schema,
    roles: Roles,
    plan: Plan,
    found: Sequence[tuple[Key, list[Stretch]]],
    is_backtest: bool = False,
) -> Any:
    """The columns name the series, then its times, and then come the numbers."""
    by, axis, levels = plan.kept_of(roles.by), plan.task.axis, plan.task.predictor.levels
    each = [stretch for _, own in found for stretch in own]
    keys = [key for key, own in found for stretch in own for _ in stretch.results]
    table = [forecast_values(result) for stretch in each for result in stretch.results]
    columns = np.array(table, float).reshape(len(keys), 2 + 2 * len(levels)).T.copy()
    times: list[tuple[Any, Any]] = [(roles.time, [t for own in each for t in axis.times(own.rows)])]
    numbers: list[tuple[Any, Any]] = list(zip(forecast_columns(levels), columns, strict=True))
    if is_backtest:
        times.append(("cutoff", [t for s in each for t in axis.times(s.cutoff) * s.rows.size]))
        numbers.insert(0, (roles.target, np.concatenate([own.rows.targets for own in each])))
        numbers.append(("naive", np.concatenate([own.naive for own in each])))
    names = [*by, *(name for name, _ in times + numbers)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"the result has its own column {repeated[0]!r}: rename yours")
    data: dict[Any, Any] = {name: [key[i] for key in keys] for i, name in enumerate(by)}
    data |= {name: list(map(schema.time.write, own)) for name, own in times} | dict(numbers)
    frame: Any = nw.from_dict(data, backend=nw.Implementation(schema.backend))  # type: ignore[arg-type]
    for name, _ in times if keys else ():
        if (own := frame.get_column(name)).dtype == nw.Datetime:
            own = own.cast(nw.Datetime(schema.time.unit, own.dtype.time_zone))  # type: ignore[arg-type]
            if isinstance(zone := schema.time.zone, str):  # pandas 2 has two kinds of zone object
                own = own.dt.convert_time_zone(zone)
        frame = frame.with_columns(as_type(own, schema.time.type))
    for name, kind in zip(by, plan.kept_of(schema.key_types), strict=True) if keys else ():
        frame = frame.with_columns(as_type(frame.get_column(name), kind))
    return frame.to_native()
