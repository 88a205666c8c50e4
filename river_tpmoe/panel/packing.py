"""A series as compressed bytes, which is how a panel holds it and saves it."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint import container, plain
from river_tpmoe.checkpoint.arrays import read, require
from river_tpmoe.inputs.series import Series


def pack(key: tuple[Any, ...], series: Series) -> bytes:
    """The times are stored as differences of their bits, which mostly repeat."""
    names = list(series.features)
    header = {
        "key": plain.encode(key),
        "features": [plain.encode(name) for name in names],
        "categories": [plain.encode(name) for name in names if name in series.categories],
        "dates": [plain.encode(name) for name in sorted(series.dates, key=repr)],
        "n_dropped": series.n_dropped,
    }
    arrays = {
        "times": np.diff(series.times.view(np.int64), prepend=0),
        "values": np.array([series.offsets, series.targets, *series.features.values()]),
        "blanks": series.blanks,
        "days": series.days,
    }
    return container.pack(header, arrays, limited=False)


def unpack(data: bytes) -> tuple[tuple[Any, ...], Series]:
    """Undo `pack`. Content that is inconsistent raises as `Persistent._restore` may."""
    _, header, arrays = container.unpack(data, limited=True)
    names, categories, dates = (
        [plain.decode(name) for name in header[part]]
        for part in ("features", "categories", "dates")
    )
    times = np.cumsum(read(arrays, "times", "i", -1)).view(float)
    offsets, targets, *columns = read(arrays, "values", "f", len(names) + 2, len(times), gaps=True)
    require(len(times) and np.isfinite([times, offsets, targets]).all(), "rows")
    require(int(header["n_dropped"]) >= 0 and (np.diff(times) >= 0.0).all(), "rows")
    return tuple(plain.decode(header["key"])), Series(
        times,
        offsets,
        targets,
        dict(zip(names, columns, strict=True)),
        frozenset(categories),
        frozenset(dates),
        read(arrays, "blanks", "f", -1),
        int(header["n_dropped"]),
        read(arrays, "days", "f", 3, -1),
    )
