"""What a message must look like, and the dead letter for one that does not."""

from __future__ import annotations

import contextlib
import datetime
import json
import logging
import math
import numbers
import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import orjson

from river_tpmoe.kafka import connect, framing

logger = logging.getLogger("river_tpmoe.kafka")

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


class Rejected(ValueError):
    """A message cannot be used, and has changed nothing."""


class Observation(NamedTuple):
    x: dict[str, Any]
    y: float | None


class Reader:
    """Turns a message's value into features and a target: nested, or flat if `target` is set.

    `decode` reads a value that starts with a Schema Registry's id.
    """

    def __init__(
        self,
        target: str | None,
        features: Sequence[str] | None,
        decode: Callable[[bytes], Any] | None = None,
    ) -> None:
        if isinstance(features, str):
            raise TypeError(f"features must be a list of names, got the string {features!r}")
        if features is not None and target in features:
            raise ValueError(f"the target {target!r} cannot also be a feature")
        self._is_flat = target is not None
        self._target = "y" if target is None else target
        self._features = None if features is None else tuple(features)
        self._decode = decode
        self._left_out: set[str] = set()
        self._has_seen_target = False
        self._untaught = 0  # messages before the first target
        self._next_warning = 1
        self._fields_seen: dict[str, None] = {}

    def read(self, value: Any, headers: framing.Headers = None) -> Observation | None:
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
        if self._is_flat:
            fields = {name: field for name, field in record.items() if name != self._target}
        elif isinstance(record.get("x"), _OBJECTS):
            fields = record["x"]
        else:
            raise Rejected('"x" must be an object of features; for flat records, set a target')
        if self._features is not None:
            fields = {name: fields[name] for name in self._features if name in fields}
        y = _as_target(self._target, record.get(self._target))
        if not self._has_seen_target:
            self._note_target(record, y)
        return Observation(self._as_features(fields), y)

    def warn_if_untaught(self) -> None:
        """Say that nothing is being learnt, and again at ten times as many messages."""
        if not self._has_seen_target and self._untaught >= self._next_warning:
            self._next_warning = 10 * self._untaught
            logger.warning(
                "No message of %d so far has had the target %r, so nothing is learnt. Their "
                "fields are %s. If one of these is the target, name it with --target (in Python, "
                "target=)",
                self._untaught,
                self._target,
                ", ".join(self._fields_seen) or "none",
            )

    def _note_target(self, record: Mapping[str, Any], y: float | None) -> None:
        self._has_seen_target = y is not None
        self._untaught += 1
        for name in record:
            if len(self._fields_seen) < _MAX_NAMED:
                self._fields_seen[f"{name!r:.60}"] = None
        if self._untaught == _SUSPICIOUS:
            self.warn_if_untaught()

    def _parse(self, value: Any, headers: framing.Headers) -> Any:
        """A JSON object needs no schema. Other JSON may be Avro by chance: 24 is written "0"."""
        if not isinstance(value, (bytes, str)):
            return value
        try:
            record = _parse_json(value)
        except (ValueError, RecursionError) as error:
            if (framed := framing.with_id_in_front(value, headers)) is None:
                raise Rejected(f"the value is not valid JSON: {error}") from None
        else:
            if isinstance(record, dict):
                return record
            if (framed := framing.with_id_in_front(value, headers)) is None:
                return record
        if self._decode is None:
            raise Rejected(
                "the value looks like a Schema Registry message, with schema "
                f"{framing.schema_id(framed)}: pass --schema-registry URL (in Python, give the "
                "topic that deserializer)"
            )
        return self._decode(framed)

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
                "Field %r is left out wherever it is not a number or a date. If it is a category, "
                "list it among the features",
                name,
            )


def _parse_json(value: bytes | str) -> Any:
    try:
        return orjson.loads(value)
    except ValueError:
        return json.loads(value)  # it also takes a BOM, and the NaN that Python producers write


def _as_target(name: str, field: Any) -> float | None:
    if field is None:
        return None
    if isinstance(field, _NUMBERS) and not isinstance(field, bool):
        try:
            if math.isfinite(field):
                return float(field)
        except OverflowError:
            pass
    raise Rejected(f"the target {name!r} must be a finite number, got {field!r:.60}")


def check_key(key: bytes) -> None:
    if not key:
        raise Rejected("the message has no key, and the key says which model it is for")
    if len(key) > MAX_KEY_BYTES:
        raise Rejected(f"the key is too large: {len(key):,} bytes, over {MAX_KEY_BYTES:,}")


def check_size(value_size: int, headers: Sequence[tuple[str, Any]] | None) -> None:
    size = value_size
    for name, data in headers or ():
        size += len(name) + len(data or b"") + 2
    if size > MAX_MESSAGE_BYTES:
        raise Rejected(f"the message is too large: {size:,} bytes, over {MAX_MESSAGE_BYTES:,}")


def dead_letter(reason: str, value: Any, topic: str, partition: int, offset: int) -> bytes:
    """Return JSON that says why a message was refused, where it is, and how it starts."""
    text: str | None
    if isinstance(value, bytes):
        text = value[: 4 * _MAX_QUOTED + 4].decode(errors="backslashreplace")
    elif value is None or isinstance(value, str):
        text = value
    else:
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
