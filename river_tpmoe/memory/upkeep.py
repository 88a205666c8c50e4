"""Make room in the long memory and measure it. Each function returns new arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_tpmoe.memory import state as at
from river_tpmoe.memory.columns import locate, measure_column
from river_tpmoe.memory.linear import derive
from river_tpmoe.memory.state import (
    COLUMN,
    INPUT,
    ROW,
    STATUS,
    Derived,
    Memory,
    Singles,
    Stored,
    new_work,
)
from river_tpmoe.model import Records

# The rows are measured each time they have grown by an eighth, or a sixteenth of them is new.
_GROWTH_PART, _TURNOVER_PART = 8, 16
_RARE_PART = 16  # up to a sixteenth of the room is for rare rows, however old
_SHORTEST_LIFE = 8  # rows between measurements that a new column forces
_TIME_SCALE = 1000.0  # ticks: time starts as an input that hardly matters
_RIDGE = 2.0  # the prior has the inputs explain about half of the target's variance
_SMALLEST_UNIT = 1e-280


def room(fitted: int, capacity: int) -> int:
    """How many rows are held by the next measurement."""
    return fitted + max(min(fitted // _GROWTH_PART, capacity // _TURNOVER_PART), 1)


def is_due(stored: Stored) -> bool:
    """Whether the memory must be measured before the next row."""
    size, fitted, _, outgrown = stored.status[0].item()[:4]
    return size == len(stored.rows) or bool(outgrown and size - fitted >= _SHORTEST_LIFE)


def _new_columns(roles: Sequence[int], n_rows: int) -> tuple[Records, Singles]:
    columns = np.zeros(len(roles), COLUMN)
    columns["role"], columns["origin"] = roles, np.nan
    return columns, np.full((len(roles), n_rows), np.nan, np.float32)


def blank(n_rows: int, roles: Sequence[int]) -> Stored:
    """Room for some rows, with a column for each of `roles`."""
    status = np.zeros(1, STATUS)
    status["unit"] = status["residual"] = status["ridge"] = 1.0
    columns, codes = _new_columns(roles, n_rows)
    hyper, slopes = np.zeros((2, at.FIRST_COLUMN + 2 * len(roles)))
    return Stored(status, columns, np.zeros(n_rows, ROW), codes, hyper, slopes)


def widened(stored: Stored, roles: Sequence[int]) -> Stored:
    """A copy that has a column for each of `roles`, which begin with those that it had."""
    added, missing = _new_columns(roles[len(stored.columns) :], len(stored.rows))
    return Stored(
        stored.status.copy(),
        np.concatenate([stored.columns, added]),
        stored.rows.copy(),
        np.concatenate([stored.codes, missing]),
        np.pad(stored.hyper, (0, 2 * len(added))),
        np.pad(stored.slopes, (0, 2 * len(added))),
    )


def _list_inputs(columns: Records) -> Records:
    """Time, and then each value that varies and each absence that does."""
    gappy = (columns["presence"] > 0.0) & (columns["presence"] < 1.0)
    varying = np.column_stack([columns["scale"] > 0.0, gappy])
    owners = np.flatnonzero(varying & (columns["ignored"] == 0)[:, None])
    inputs = np.zeros(1 + len(owners), INPUT)
    inputs[0] = (0, 0, at.TIME, _TIME_SCALE**-2, 1e30, 0.0, 0.0)
    rest = inputs[1:]
    rest["column"], rest["absence"] = np.divmod(owners, 2)
    rest["owner"] = at.FIRST_COLUMN + owners
    # A length-scale means the same for any number of columns.
    rest["start"] = 1.0 / max(columns["presence"][np.unique(rest["column"])].sum(), 1.0)
    rest["cap"] = np.where(columns["role"][rest["column"]] == at.KEY, 1.0, 1e30)
    return inputs


def build(stored: Stored) -> Memory:
    """Work out all that is derived."""
    inputs = _list_inputs(stored.columns)
    n = len(inputs)
    points = np.zeros((n, len(stored.rows)), np.float32)
    derived = Derived(inputs, points, np.zeros(n), np.zeros((n, n)))
    memory = Memory(stored, derived, new_work(stored, n))
    derive(memory)
    return memory


def _survivors(rows: Records, capacity: int) -> np.ndarray:
    """The latest rows and the rarest of the older ones, leaving room until the next measurement."""
    kept = max(capacity - max(capacity // _TURNOVER_PART, 1), 1)
    if len(rows) <= kept:
        return np.arange(len(rows))
    rarity = rows["rarity"][: len(rows) - kept + capacity // _RARE_PART]
    rare = np.argsort(rarity, kind="stable")[len(rows) - kept :]  # among equals the oldest go
    return np.concatenate([np.sort(rare), np.arange(len(rarity), len(rows))])


@np.errstate(all="ignore")
def measure(stored: Stored, capacity: int, unused: int) -> Memory:
    """Drop old rows and measure the rest. The column `unused`, unless -1, gives no input."""
    kept = _survivors(stored.rows[: stored.status[0]["size"]], capacity)
    n, status, columns = len(kept), stored.status.copy(), stored.columns.copy()
    rows = np.zeros(room(n, capacity), ROW)
    codes = np.zeros((len(columns), len(rows)), np.float32)
    rows[:n], codes[:, :n] = stored.rows[kept], stored.codes[:, kept]
    now = status[0]
    now["size"], now["fitted"], now["outgrown"], now["origin"] = n, n, 0, rows["time"][n - 1]
    now["centre"], unit, _ = locate(np.sort(rows["target"][:n]))
    if unit > _SMALLEST_UNIT:
        now["unit"] = unit
    for column, own in zip(columns, codes, strict=True):
        measure_column(column, own[:n], now["unit"])
    columns["ignored"] = np.arange(len(columns)) == unused
    now["ridge"] = _RIDGE * (1 + np.count_nonzero(columns["scale"])) * min(now["residual"], 1.0)
    return build(Stored(status, columns, rows, codes, stored.hyper.copy(), stored.slopes.copy()))
