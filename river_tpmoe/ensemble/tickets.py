"""Predictions as they were given, kept until their targets come."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.ensemble import near_rows
from river_tpmoe.ensemble.stack import AFTER_JUMP
from river_tpmoe.inputs.query import AS_OF
from river_tpmoe.runtime.arrays import Floats, Records

VERDICT = np.dtype(
    [
        ("context", "f8"),  # the stack's
        ("size", "f8"),  # of the errors to expect of the row, over an ordinary row's
        ("centre", "f8"),  # the opinions' average
        ("long", "f8"),  # the same by the stack's long fit alone, and by its short one
        ("short", "f8"),
        ("base", "f8"),  # the logarithm of the scale that the opinions suggest
        ("volatility", "f8"),  # the latest errors, in scales
        ("mean", "f8"),
        ("scale", "f8"),  # the absolute error to expect
    ]
)
#: The rows of `Ticket.opinions`: the location within the plausible range, the expert's own scale,
#: its share, and the location as it gave it. A ticket that has been kept has only the first two.
MEAN, SCALE, SHARE, LOCATION = range(4)
_N_AS_OF, _N_VERDICT = AS_OF.itemsize // 8, VERDICT.itemsize // 8

#: The fewest open tickets that there is room for.
ROOM = 4096


class Ticket(NamedTuple):
    """A prediction by K experts."""

    as_of: Records  # (1,) of AS_OF: what was known when the row was asked for
    verdict: Records  # (1,) of VERDICT
    opinions: Floats  # (4, K); NaN where an expert had no opinion


class Book:
    """The open tickets, by the keys of their rows. When it is full, the oldest go.

    Rows with the same values cannot be told apart, so each key has only its latest ticket. Every
    change is one assignment or one operation on a dict, which an interrupt cannot split.
    """

    name, version = "tickets", 1

    def __init__(self, room: int) -> None:
        # For each key: the ticket's numbers, and its row's `mark`.
        self._room, self._open = room, collections.OrderedDict[int, tuple[bytes, bytes]]()
        self._trust = 0.0  # see `near_rows`

    def __bool__(self) -> bool:
        return bool(self._open or self._trust)

    @property
    def nbytes(self) -> int:
        """The memory that the tickets' numbers take."""
        return sum(len(data) + len(mark) for data, mark in self._open.values())

    def emptied(self) -> Book:
        """A new book with the same room."""
        return Book(self._room)

    def add(self, key: int, row: list[float], ticket: Ticket) -> None:
        """Keep a row's ticket."""
        as_of, verdict, opinions = ticket
        self.put(key, row, as_of.tobytes() + verdict.tobytes() + opinions[:SHARE].T.tobytes())

    def put(self, key: int, row: list[float], data: bytes) -> None:
        """Keep a ticket that `close` gave."""
        self._open[key] = data, near_rows.mark(row)
        self._open.move_to_end(key)
        while len(self._open) > self._room:
            self._open.popitem(last=False)

    def key_for(self, key: int, row: list[float], step: int) -> int:
        """That of the ticket of a row that is being learnt: its own, or else a near row's."""
        if key in self._open or not (self._open and near_rows.is_due(self._trust, step)):
            return key
        place = near_rows.find(row, b"".join([mark for _, mark in self._open.values()]))
        self._trust = near_rows.trust_after(self._trust, place is not None)
        return key if place is None or self._trust < near_rows.SURE else list(self._open)[place]

    def find(self, key: int, step: int) -> Ticket | None:
        """The ticket of a row, if it was given before `step` rows had been learnt."""
        if key not in self._open or memoryview(data := self._open[key][0]).cast("d")[0] >= step:
            return None
        numbers, head = np.frombuffer(data).copy(), _N_AS_OF + _N_VERDICT
        as_of, verdict, rest = numbers[:_N_AS_OF], numbers[_N_AS_OF:head], numbers[head:]
        return Ticket(as_of.view(AS_OF), verdict.view(VERDICT), rest.reshape(-1, SHARE).T.copy())

    def close(self, key: int) -> bytes:
        """Forget a row's ticket, and return its numbers, if it has one."""
        return self._open.pop(key, (b"",))[0]

    def save(self) -> dict[str, Any]:
        """The keys, and each ticket's numbers one after another."""
        numbers, marks = ([own[part] for own in self._open.values()] for part in (0, 1))
        return {
            "keys": np.fromiter(self._open, np.int64, len(self._open)),
            "sizes": np.array([len(data) // 8 for data in numbers], np.int64),
            "numbers": np.frombuffer(b"".join(numbers)),
            "marks": np.frombuffer(b"".join(marks)).reshape(-1, near_rows.WIDTH),
            "trust": np.array(self._trust),
        }

    def restore(self, saved: Arrays, has_same_experts: bool) -> None:
        """Undo `save`. The opinions of another list of experts are dropped."""
        keys, head = read(saved, "keys", "i", -1).tolist(), _N_AS_OF + _N_VERDICT
        sizes = read(saved, "sizes", "i", len(keys))
        require((sizes >= head) & ((sizes - head) % SHARE == 0), "tickets")
        numbers = read(saved, "numbers", "f", sizes.sum(), gaps=True).astype(float)
        marks = read(saved, "marks", "f", len(keys), near_rows.WIDTH, gaps=True).astype(float)
        starts: Sequence[int] = np.cumsum(sizes) - sizes
        steps, contexts = numbers[starts], numbers[np.add(starts, _N_AS_OF)]
        require((steps >= 0.0) & (contexts >= 0.0) & (contexts <= AFTER_JUMP), "tickets")
        self._trust = float(read(saved, "trust", "f"))
        for key, start, size, mark in zip(keys, starts, sizes, marks, strict=True):
            own = numbers[start : start + (size if has_same_experts else head)]
            self._open[key] = own.tobytes(), mark.tobytes()
