"""All that a `KeyedForecaster` has learnt, and its form in a checkpoint."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.checkpoint.arrays import read, require
from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.inputs.series import Series
from river_tpmoe.panel.frames.reading import Schema
from river_tpmoe.panel.frames.times import TimeForm
from river_tpmoe.panel.packing import unpack
from river_tpmoe.panel.table import Key, Panel
from river_tpmoe.runtime.arrays import Floats


def _read_again(series: Series, before: TimeForm, form: TimeForm) -> Series:
    def again(times: Floats) -> Floats:
        return np.array([form.stamp(cell)[0] for cell in before.cells(times)])

    return series._replace(times=again(series.times), blanks=again(series.blanks))


class Learnt(NamedTuple):
    """It is replaced in one assignment, so an interrupt cannot split it."""

    panel: Panel = Panel()
    schema: Schema | None = None

    def integer_times(self) -> Floats:
        """All times, if they came as integers, which have no offset."""
        return self.panel.grid.readings

    def updated(self, schema: Schema, new: Iterable[tuple[Key, Series]]) -> Learnt:
        """With more rows. They may have shown that the earlier integers meant other times."""
        panel, before, form = self.panel, (self.schema or schema).time, schema.time
        if before.is_integer and form.is_integer and before.kind != form.kind:
            panel = Panel().updated((key, _read_again(panel[key], before, form)) for key in panel)
        return Learnt(panel.updated(new), schema)

    def to_snapshot(self) -> Snapshot:
        """The series lie one after another in one array."""
        packed, values = self.panel.packed.values(), dict[str, Any](schema=None)
        if schema := self.schema:
            kinds = list(schema.is_category.items())
            values["schema"] = [schema.backend, schema.key_types, list(schema.time), kinds]
        sizes = np.array(list(map(len, packed)), np.int64)
        return Snapshot(
            values, {"series": np.frombuffer(b"".join(packed), np.uint8), "sizes": sizes}
        )

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> Learnt:
        """Undo `to_snapshot`."""
        values, arrays = snapshot
        data, sizes = read(arrays, "series", "u", -1), read(arrays, "sizes", "i", -1)
        require((sizes > 0).all() and sizes.sum() == len(data), "sizes")
        if not len(sizes):
            return cls()
        backend, key_types, time, kinds = values["schema"]
        require(backend in ("pandas", "polars", "pyarrow", "modin", "cudf"), "kind of frame")
        pieces = (piece.tobytes() for piece in np.split(data, np.cumsum(sizes)[:-1]))
        panel = Panel({unpack(piece)[0]: piece for piece in pieces})
        return cls(panel, Schema(backend, key_types, TimeForm(*time), dict(kinds)))
