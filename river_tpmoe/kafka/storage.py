"""How one key's model is laid out in a Quix Streams store.

    KEY|a, KEY|b      a slot's `Head`, as JSON with the layout's version
    KEY|a0, KEY|a1    that slot's checkpoint and list of requests, in chunks that fit a message
    KEY|r...          a request; see `requests`
    open:...          how many of a key's requests are open, for the metrics

A commit overwrites the older slot. With one slot, a crash between the changelog write and the
offset commit could lose the model: compaction keeps only the uncommitted record, which recovery
then skips.
"""

from __future__ import annotations

import json
import zlib
from typing import Any, NamedTuple

from quixstreams import State

import river_tpmoe
from river_tpmoe.kafka.faults import UnusableState
from river_tpmoe.kafka.marks import Mark

VERSION = 2
CHUNK_BYTES = 512 * 1024
REQUEST, OPEN = b"r", b"open:"
_SLOTS = ("a", "b")


class CorruptState(Exception):
    """The stored bytes are not those that were written."""


class Head(NamedTuple):
    generation: int  # the commits that have stored this key; its parity picks the slot
    chunks: int
    crc32: int
    learnt: dict[str, Mark]  # by topic
    requests: int = 0  # the bytes of their list


def request_name(code: int, offset: int) -> bytes:
    return b"%s%x:%d" % (REQUEST, code, offset)


def is_request(record_key: bytes) -> bool:
    return record_key.rpartition(b"|")[2].startswith(REQUEST)


def count_name(key: bytes) -> bytes:
    return OPEN + key.hex().encode()


def write(
    state: State, model: Any, generation: int, learnt: dict[str, Mark], requests: bytes = b""
) -> int:
    """Store a copy, and return its size in bytes."""
    slot, data = _SLOTS[generation % 2], model.to_bytes() + requests
    starts = range(0, len(data), CHUNK_BYTES)
    for index, start in enumerate(starts):
        state.set_bytes(f"{slot}{index}".encode(), data[start : start + CHUNK_BYTES])
    _delete_chunks(state, slot, first=len(starts))
    state.delete(slot.encode())  # so that a head that is written again still comes last
    head = Head(generation, len(starts), zlib.crc32(data), learnt, len(requests))
    state.set_bytes(slot.encode(), json.dumps({"version": VERSION, **head._asdict()}).encode())
    return len(data)


def read(state: State) -> tuple[Any, Head, bytes] | None:
    """Return the newer copy's model, head and requests, or None if the key was never stored."""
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
    size = len(data) - head.requests
    try:
        return river_tpmoe.from_bytes(data[:size]), head, data[size:]
    except river_tpmoe.CheckpointError as error:
        raise UnusableState(str(error)) from error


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
            raise UnusableState(
                f"it has layout version {fields['version']}, and this river-tpmoe reads up to "
                f"version {VERSION}: upgrade river-tpmoe"
            )
        learnt = {topic: Mark.read(*mark) for topic, mark in fields["learnt"].items()}
        generation, chunks, crc32 = (int(fields[name]) for name in Head._fields[:3])
        return Head(generation, chunks, crc32, learnt, int(fields.get("requests", 0)))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        raise CorruptState("its head is unreadable") from None
