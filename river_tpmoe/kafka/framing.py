"""How a message names its schema in a Schema Registry.

The name is a 0 byte and four bytes of id, or a 1 and sixteen bytes of GUID. It is in front of the
value, or else in a header.
"""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from typing import Any

Headers = Sequence[tuple[str, Any]] | None
SchemaId = int | uuid.UUID

_HEADER = "__value_schema_id"
_LENGTHS = {b"\0": 5, b"\1": 17}  # by the first byte


def schema_id(value: bytes) -> SchemaId | None:
    """Return the id or the GUID that a value starts with, if any."""
    if not (prefix := _prefix(value)):
        return None
    return uuid.UUID(bytes=prefix[1:]) if prefix[0] else int.from_bytes(prefix[1:])


def with_id_in_front(value: bytes | str, headers: Headers) -> bytes | None:
    """Return the value after its schema's name, or None if the message names no schema."""
    if not isinstance(value, bytes):
        return None
    for name, data in headers or ():
        if name == _HEADER and isinstance(data, bytes) and (prefix := _prefix(data)):
            return prefix + value
    return value if _prefix(value) else None


def without_id(headers: Headers) -> Headers:
    """Return an input's headers for its result, which is plain JSON."""
    return headers and [header for header in headers if header[0] != _HEADER]


def _prefix(data: bytes) -> bytes:
    length = _LENGTHS.get(data[:1], 0)
    return data[:length] if len(data) >= length else b""
