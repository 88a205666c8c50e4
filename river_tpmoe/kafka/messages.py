"""What a message must look like, and the dead letter for one that does not."""

from __future__ import annotations

import contextlib
import datetime
import json
import logging
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

logger = logging.getLogger("river_tpmoe.kafka")

# These keep every result, dead letter and state record under a broker's default limit of 1 MB.
MAX_MESSAGE_BYTES = 256 * 1024
MAX_KEY_BYTES = 4096
MAX_NAME_LENGTH = 256
_MAX_QUOTED = 64 * 1024  # JSON's escapes can make it 12 times as long
_MAX_REASON = 1000
_MAX_WARNINGS = 100

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Rejected(ValueError):
    """A message cannot be used, and has changed nothing."""


class Reader:
    """Turns a message's value into features and a target: nested, or flat if `target` is set."""

    def __init__(self, target: str | None, features: Sequence[str] | None) -> None:
        if isinstance(features, str):
            raise TypeError(f"features must be a list of names, got the string {features!r}")
        if features is not None and target in features:
            raise ValueError(f"the target {target!r} cannot also be a feature")
        self._target = target
        self._features = None if features is None else tuple(features)
        self._left_out: set[str] = set()

    def read(self, value: Any) -> tuple[dict[str, Any], float | None]:
        record = _as_record(value)
        if self._target is not None:
            fields = {name: field for name, field in record.items() if name != self._target}
        elif isinstance(record.get("x"), Mapping):
            fields = record["x"]
        else:
            raise Rejected('"x" must be an object of features; for flat records, set a target')
        if self._features is not None:
            fields = {name: fields[name] for name in self._features if name in fields}
        target = "y" if self._target is None else self._target
        y = _as_target(target, record.get(target))
        return self._as_features(fields), y

    def _as_features(self, fields: Mapping[str, Any]) -> dict[str, Any]:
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
            if isinstance(field, str | list | dict):
                self._leave_out(name, field)
            else:
                x[name] = field
        return x

    def _leave_out(self, name: str, field: Any) -> None:
        """Pass over the ids and labels of a flat record, but refuse a field named as a feature."""
        if self._target is None or self._features is not None:
            raise Rejected(
                f"feature {name!r} must be a number, a boolean, null or an ISO 8601 date, "
                f"got {field!r:.60}"
            )
        if name not in self._left_out and len(self._left_out) < _MAX_WARNINGS:
            self._left_out.add(name)
            logger.warning("Field %r is left out wherever it is not a number or a date", name)


def _as_record(value: Any) -> Mapping[str, Any]:
    if value is None:
        raise Rejected("the message is a tombstone: it has no value. The key's model is kept")
    if isinstance(value, bytes | str):
        try:
            # Not Quix Streams' orjson, which refuses the NaN that Python producers write.
            value = json.loads(value)
        except (ValueError, RecursionError) as error:
            raise Rejected(f"the value is not valid JSON: {error}") from None
    if not isinstance(value, Mapping):
        raise Rejected(f"the value must be a JSON object, got {value!r:.60}")
    return value


def _as_target(name: str, field: Any) -> float | None:
    if field is None:
        return None
    if isinstance(field, numbers.Real | Decimal) and not isinstance(field, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(field):
                return float(field)
    raise Rejected(f"the target {name!r} must be a finite number, got {field!r:.60}")


def check_key(key: bytes) -> None:
    if not key:
        raise Rejected("the message has no key, and the key says which model it is for")
    if len(key) > MAX_KEY_BYTES:
        raise Rejected(f"the key is too large: {len(key):,} bytes, over {MAX_KEY_BYTES:,}")


def check_size(value_size: int, headers: Sequence[tuple[str, Any]] | None) -> None:
    size = value_size + sum(len(name) + len(data or b"") + 2 for name, data in headers or ())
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
