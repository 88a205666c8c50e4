"""How one key's model is laid out in a Quix Streams store. docs/kafka.md describes the format.

A copy of a model is its checkpoint, cut into chunks that fit a Kafka message, and a small head.
Each key has two slots, and a commit overwrites the older copy. With one slot, a crash between
the changelog write and the offset commit could lose the model: compaction keeps only the
uncommitted record, which recovery then skips.
"""

from __future__ import annotations

import json
import zlib
from typing import Any, NamedTuple

from quixstreams import State

import river_tpmoe

VERSION = 1
CHUNK_BYTES = 512 * 1024
_SLOTS = ("a", "b")


class CorruptState(Exception):
    """The stored bytes are not those that were written."""


class IncompatibleState(Exception):
    """The stored state is intact, and this release cannot read it."""


class Head(NamedTuple):
    generation: int  # the commits that have stored this key; its parity picks the slot
    chunks: int
    crc32: int
    learnt: dict[str, list[int]]  # by topic: the last offset and the latest timestamp learnt


def write(state: State, model: Any, generation: int, learnt: dict[str, list[int]]) -> int:
    """Store a copy, and return its size in bytes."""
    slot, data = _SLOTS[generation % 2], model.to_bytes()
    starts = range(0, len(data), CHUNK_BYTES)
    for index, start in enumerate(starts):
        state.set_bytes(f"{slot}{index}".encode(), data[start : start + CHUNK_BYTES])
    _delete_chunks(state, slot, first=len(starts))
    head = Head(generation, len(starts), zlib.crc32(data), learnt)
    state.set_bytes(slot.encode(), json.dumps({"version": VERSION, **head._asdict()}).encode())
    return len(data)


def read(state: State) -> tuple[Any, Head] | None:
    """Return the newer copy's model and head, or None for a key that was never stored."""
    heads = [_parse_head(raw) for s in _SLOTS if (raw := state.get_bytes(s.encode())) is not None]
    if not heads:
        return None
    head = max(heads, key=lambda head: head.generation)
    chunks = []
    for index in range(head.chunks):
        chunk = state.get_bytes(f"{_SLOTS[head.generation % 2]}{index}".encode())
        if chunk is None:
            raise CorruptState(f"chunk {index + 1} of {head.chunks} is missing")
        chunks.append(chunk)
    data = b"".join(chunks)
    if zlib.crc32(data) != head.crc32:
        raise CorruptState("its checksum does not match")
    try:
        return river_tpmoe.from_bytes(data), head
    except river_tpmoe.CheckpointError as error:
        raise IncompatibleState(str(error)) from error


def erase(state: State) -> None:
    """Delete both slots, even if they seem empty: the changelog may hold a failed commit's copy."""
    for slot in _SLOTS:
        state.delete(slot.encode())
        state.delete(f"{slot}0".encode())
        _delete_chunks(state, slot, first=1)


def _delete_chunks(state: State, slot: str, first: int) -> None:
    while state.exists(name := f"{slot}{first}".encode()):
        state.delete(name)
        first += 1


def _parse_head(raw: bytes) -> Head:
    try:
        fields = json.loads(raw)
        if fields["version"] > VERSION:
            raise IncompatibleState(
                f"it has layout version {fields['version']}, and this river-tpmoe reads up to "
                f"version {VERSION}: upgrade river-tpmoe"
            )
        learnt = {topic: [int(offset), int(at)] for topic, (offset, at) in fields["learnt"].items()}
        return Head(int(fields["generation"]), int(fields["chunks"]), int(fields["crc32"]), learnt)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        raise CorruptState("its head is unreadable") from None
