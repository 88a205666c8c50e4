"""The smoothers as plain arrays. They follow from the history, but deriving them takes longer."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.inputs.smoothers import state
from river_tpmoe.inputs.smoothers.state import Bank
from river_tpmoe.runtime.arrays import Records
from river_tpmoe.time.timing import MOST_SERIES

_MOST_BYTES = 64_000
_OF_EACH_SERIES = ("series", "profiles", "covariances", "smoothers", "adaptations")


def to_arrays(bank: Bank) -> dict[str, Any]:
    """Nothing, if the bank is empty or large."""
    parts = {name: getattr(bank, name)[: bank.status[0]["size"]] for name in _OF_EACH_SERIES}
    if not 0 < sum(part.nbytes for part in parts.values()) <= _MOST_BYTES:
        return {}
    arrays = {"bank": as_table(bank.status), "bank.capacity": np.array(len(bank.series))}
    return arrays | {
        f"bank.{name}": as_table(part.ravel()) if part.dtype.names else part
        for name, part in parts.items()
    }


def from_arrays(arrays: Arrays, cycles: Records) -> Bank | None:
    """Undo `to_arrays`."""
    if not any(name.startswith("bank") for name in arrays):
        return None
    status = read_table(arrays, "bank", state.STATUS, 1)
    size, capacity = status[0]["size"], int(read(arrays, "bank.capacity", "i"))
    require(0 <= size < capacity <= 2 * MOST_SERIES, "smoothers")
    bank = state.allocate(cycles, capacity)
    bank.status[:] = status
    for name in _OF_EACH_SERIES:
        part, stored = getattr(bank, name)[:size], f"bank.{name}"
        if part.dtype.names:
            part[:] = read_table(arrays, stored, part.dtype, part.size, True).reshape(part.shape)
        else:
            part[:] = read(arrays, stored, "f", *part.shape, gaps=True)
    origins = bank.series["next_origin"]
    require((origins >= 0) & (origins <= state.ORIGINS), "smoothers")
    return bank
