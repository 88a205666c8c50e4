"""A key's requests that wait for their targets.

Each is a record of its own in the store, which is written once, so a commit does not write them all
again. Which of them are open is stored with the model, so the two go back together after a crash.
"""

from __future__ import annotations

import collections
import hashlib

import numpy as np
from quixstreams import State

from river_tpmoe.checkpoint import container
from river_tpmoe.kafka import storage
from river_tpmoe.kafka.messages import Id, Rejected

MAX_OPEN = 100_000  # for each key
_REMEMBERED = 1000  # requests that have ended, for the reason in a dead letter
_ANSWERED, _EXPIRED = range(2)
_REASONS = {
    _ANSWERED: "has had its target already",
    _EXPIRED: "has expired: too many later requests of this key were waiting",
    None: "is unknown: this key never had it, or it expired or had its target long ago",
}


def code_of(id: Id) -> int:
    """A number for an id, which is the same for 7 and "7"."""
    return int.from_bytes(hashlib.blake2b(str(id).encode(), digest_size=8).digest(), signed=True)


class Requests:
    """They are found by a code: that of their id, or else the model's key of their features."""

    def __init__(self, data: bytes = b"") -> None:
        saved = container.unpack(data, limited=True)[2] if data else {}
        pairs = collections.defaultdict(list, {name: a.tolist() for name, a in saved.items()})
        self.open = collections.OrderedDict[int, int](pairs["open"])  # their offsets, oldest first
        self._ended = collections.OrderedDict[int, int](pairs["ended"])  # how they did
        self._spent: list[tuple[int, int]] = pairs["spent"]  # whose records are still to be deleted

    def to_bytes(self) -> bytes:
        pairs = {"open": self.open.items(), "ended": self._ended.items(), "spent": self._spent}
        arrays = {name: np.array(list(each), np.int64) for name, each in pairs.items() if each}
        return container.pack({}, arrays, limited=False) if arrays else b""

    def add(self, state: State, code: int, offset: int, data: bytes, room: int) -> bool:
        """Keep a request in place of any with its code. Return whether the oldest has expired."""
        if len(data) > storage.CHUNK_BYTES:
            raise Rejected(f"the request is too large to keep: {len(data):,} bytes")
        if code in self.open:
            self.close(code)
        state.set_bytes(storage.request_name(code, offset), data)
        self.open[code] = offset
        if is_full := len(self.open) > room:
            self.close(next(iter(self.open)), _EXPIRED)
        return is_full

    def read(self, state: State, code: int, id: Id | None) -> bytes:
        if code not in self.open:
            raise Rejected(f"the request {id!r} {_REASONS[self._ended.get(code)]}")
        if (data := state.get_bytes(storage.request_name(code, self.open[code]))) is None:
            raise Rejected(f"the request {id!r} is open, but the store has lost its record")
        return data

    def close(self, code: int, how: int = _ANSWERED) -> None:
        self._spent.append((code, self.open.pop(code)))
        self._ended[code] = how
        self._ended.move_to_end(code)
        if len(self._ended) > _REMEMBERED:
            self._ended.popitem(last=False)

    def sweep(self, state: State) -> bool:
        """Delete the closed ones' records, if any. That is safe once their closing is committed."""
        spent, self._spent = self._spent, []
        for code, offset in spent:
            if self.open.get(code) != offset:
                state.delete(storage.request_name(code, offset))
        return bool(spent)
