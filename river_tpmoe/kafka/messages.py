"""What a message must look like, and the dead letter for one that does not."""

from __future__ import annotations

import contextlib
import datetime
import json
import math
import numbers
import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import orjson

from river_tpmoe.kafka import connect
from river_tpmoe.kafka.logs import logger

# These keep every result, dead letter and state record under a broker's default limit of 1 MB.
MAX_MESSAGE_BYTES = 256 * 1024
MAX_KEY_BYTES = 4096
MAX_NAME_LENGTH = 256
_MAX_QUOTED = 64 * 1024  # JSON's escapes can make it 12 times as long
_MAX_REASON = 1000
_MAX_NAMED = 100  # fields, in the log
_SUSPICIOUS = 10  # messages without any target

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# Concrete classes come first, since a check against an abstract one is slow.
_OBJECTS = (dict, Mapping)
_NUMBERS = (float, int, Decimal, numbers.Real)
_NO_NUMBERS = (str, list, dict, bytes, uuid.UUID, datetime.time)  # the last three are Avro's

# A message names its schema in a registry with a 0 byte and an id of four bytes, or with a 1 and a
# GUID of sixteen. That is in this header, or else in front of the value.
SCHEMA_HEADER = "__value_schema_id"
_SCHEMA_NAME = re.compile(rb"\0.{4}|\x01.{16}", re.DOTALL)

Id = str | int
Headers = Sequence[tuple[str, Any]] | None


class Rejected(ValueError):
    """A message cannot be used, and has changed nothing."""


class Observation(NamedTuple):
    x: Mapping[str, Any]
    y: float | None
    id: Id | None = None


class Reader:
    """Turns a message's value into features and a target: nested, or flat if `target` is set.

    `decode` reads a value that starts with its schema's id or GUID. `id` is a request's field.
    """

    def __init__(
        self,
        target: str | None,
        features: Sequence[str] | None,
        decode: Callable[[bytes, int | uuid.UUID], Any] | None = None,
        id: str | None = None,
    ) -> None:
        if isinstance(features, str):
            raise TypeError(f"features must be a list of names, got the string {features!r}")
        if features is not None and target in features:
            raise ValueError(f"the target {target!r} cannot also be a feature")
        self._is_flat = target is not None
        self._target = "y" if target is None else target
        if id is not None and (not isinstance(id, str) or id in ("", self._target, target or "x")):
            raise ValueError(f"id must be the name of a field of its own, got {id!r}")
        self.id = id
        self._features = None if features is None else tuple(features)
        self._decode = decode
        self._left_out: set[str] = set()
        self._untaught: int | None = 0  # the messages so far, until one has a target
        self._next_warning = 1
        self._fields_seen: dict[str, None] = {}

    def read(self, value: Any, headers: Headers = None) -> Observation | None:
        """Return None for a tombstone."""
        record = self._parse(value, headers)
        if (
            isinstance(record, _OBJECTS)
            and self._target not in record
            and connect.is_envelope(record)
        ):
            value = record = connect.decode(record["payload"], record["schema"])
        if value is None:
            return None
        if not isinstance(record, _OBJECTS):
            raise Rejected(f"the value must be a JSON object, got {record!r:.60}")
        y, id = _as_target(self._target, record.get(self._target)), _as_id(self.id, record)
        if self._untaught is not None:
            self._untaught = self._untaught + 1 if y is None else None
            if len(self._fields_seen) < _MAX_NAMED:
                self._fields_seen |= {f"{name!r:.60}": None for name in list(record)[:_MAX_NAMED]}
            if self._untaught == _SUSPICIOUS and id is None:
                self.warn_if_untaught()
        if id is not None and y is not None:
            return Observation({}, y, id)  # the features are the request's
        fields = record if self._is_flat else record.get("x")
        if not isinstance(fields, _OBJECTS):
            raise Rejected(
                '"x" must be an object of features; for flat records, set a target, and for a '
                "target that comes later, an id"
            )
        if self._features is not None:
            fields = {name: fields[name] for name in self._features if name in fields}
        elif self._is_flat:
            fields = {n: field for n, field in fields.items() if n not in (self._target, self.id)}
        x = self._as_features(fields)
        if self.id is not None and id is None and (y is None or (self._is_flat and not x)):
            raise Rejected(f"the message has no id {self.id!r}, so it needs features and a target")
        return Observation(x, y, id)

    def warn_if_untaught(self) -> None:
        """Say that nothing is being learnt, and again at ten times as many messages."""
        if self._untaught is not None and self._untaught >= self._next_warning:
            self._next_warning = 10 * self._untaught
            logger.warning(
                f"No message of {self._untaught} so far has had the target {self._target!r}, so "
                f"nothing is learnt. Their fields are {', '.join(self._fields_seen) or 'none'}. If "
                "one of these is the target, name it with --target (in Python, target=)"
            )

    def _parse(self, value: Any, headers: Headers) -> Any:
        """A JSON object needs no schema. Other JSON may be Avro by chance: 24 is written "0"."""
        if not isinstance(value, (bytes, str)):
            return value
        try:
            if isinstance(record := parse_json(value), dict):
                return record
        except (ValueError, RecursionError) as error:
            record = Rejected(f"the value is not valid JSON: {error}")
        body = value if isinstance(value, bytes) else value.encode(errors="replace")
        for data in dict(headers or ()).get(SCHEMA_HEADER), value:
            if isinstance(data, bytes) and (found := _SCHEMA_NAME.match(data)):
                name = found[0]
                schema = uuid.UUID(bytes=name[1:]) if name[0] else int.from_bytes(name)
                if self._decode is None:
                    raise Rejected(
                        f"the value looks like a Schema Registry message, with schema {schema}: "
                        "pass --schema-registry URL (in Python, give the topic that deserializer)"
                    )
                return self._decode(body if data is value else name + body, schema)
        if isinstance(record, Rejected):
            raise record
        return record

    def _as_features(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        # A flat record has ids and labels too, so there only a listed feature may be text.
        is_chosen = not self._is_flat or self._features is not None
        x = {}
        for name, field in fields.items():
            if not isinstance(name, str) or len(name) > MAX_NAME_LENGTH:
                raise Rejected(
                    f"the feature name {name!r:.60} is not text of at most "
                    f"{MAX_NAME_LENGTH} characters"
                )
            if isinstance(field, str) and _ISO_DATE.match(field):
                with contextlib.suppress(ValueError):
                    field = datetime.datetime.fromisoformat(field)
            if not isinstance(field, _NO_NUMBERS):
                x[name] = field
            elif not is_chosen:
                self._leave_out(name)
            elif isinstance(field, str | uuid.UUID):
                x[name] = str(field)
            else:
                raise Rejected(
                    f"feature {name!r} must be a number, a boolean, text, null or an ISO 8601 "
                    f"date, got {field!r:.60}"
                )
        return x

    def _leave_out(self, name: str) -> None:
        if name not in self._left_out and len(self._left_out) < _MAX_NAMED:
            self._left_out.add(name)
            logger.warning(
                f"Field {name!r} is left out wherever it is not a number or a date. If it is a "
                "category, list it among the features"
            )


def parse_json(value: bytes | str) -> Any:
    try:
        return orjson.loads(value)
    except ValueError:
        return json.loads(value)  # it also takes a BOM, and the NaN that Python producers write


def _as_target(name: str, field: Any) -> float | None:
    if field is None:
        return None
    if isinstance(field, _NUMBERS) and not isinstance(field, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(field):
                return float(field)
    raise Rejected(f"the target {name!r} must be a finite number, got {field!r:.60}")


def _as_id(name: str | None, record: Mapping[str, Any]) -> Id | None:
    if name is None or (field := record.get(name)) in (None, ""):
        return None
    id = str(field) if isinstance(field, uuid.UUID | datetime.date) else field
    if type(id) is int and abs(id) < 2**63:
        return id
    if isinstance(id, str) and len(id) <= MAX_NAME_LENGTH and id.isprintable():
        return id
    raise Rejected(
        f"the id {name!r} must be a 64-bit integer, or printable text of at most "
        f"{MAX_NAME_LENGTH} characters, got {field!r:.60}"
    )


def check(key: bytes, size: int, headers: Headers) -> None:
    if not key:
        raise Rejected("the message has no key, and the key says which model it is for")
    if len(key) > MAX_KEY_BYTES:
        raise Rejected(f"the key is too large: {len(key):,} bytes, over {MAX_KEY_BYTES:,}")
    for name, data in headers or ():
        size += len(name) + len(data or b"") + 2
    if size > MAX_MESSAGE_BYTES:
        raise Rejected(f"the message is too large: {size:,} bytes, over {MAX_MESSAGE_BYTES:,}")


def dead_letter(reason: str, value: Any, topic: str, partition: int, offset: int) -> bytes:
    """Return JSON that says why a message was refused, where it is, and how it starts."""
    if isinstance(text := value, bytes):
        text = value[: 4 * _MAX_QUOTED + 4].decode(errors="backslashreplace")
    elif not isinstance(value, str | None):
        text = json.dumps(value, default=str, skipkeys=True)
    letter = {
        "reason": reason[:_MAX_REASON],
        "topic": topic,
        "partition": partition,
        "offset": offset,
        "value": text and text[:_MAX_QUOTED],
        "truncated": len(text or "") > _MAX_QUOTED,
    }
    return json.dumps(letter).encode()
