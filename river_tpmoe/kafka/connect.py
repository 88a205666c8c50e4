"""Kafka Connect's JSON envelope, `{"schema": ..., "payload": ...}`."""

from __future__ import annotations

import base64
import datetime
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_TYPES = "org.apache.kafka.connect.data."


def is_envelope(record: Mapping[str, Any]) -> bool:
    return record.keys() == {"schema", "payload"} and isinstance(record["schema"], Mapping | None)


def decode(value: Any, schema: Any) -> Any:
    """Return a payload with its dates and decimals, which travel as integers and as Base64.

    A value that does not fit its schema is left as it is.

    >>> decode("BNI=", {"name": _TYPES + "Decimal", "parameters": {"scale": "2"}})
    Decimal('12.34')
    """
    try:
        if isinstance(value, Mapping):
            fields = {field["field"]: field for field in schema["fields"]}
            return {name: decode(item, fields.get(name, {})) for name, item in value.items()}
        if (name := schema.get("name")) == f"{_TYPES}Timestamp":
            return _EPOCH + datetime.timedelta(milliseconds=value)
        if name == f"{_TYPES}Date":
            return _EPOCH.date() + datetime.timedelta(days=value)
        if name == f"{_TYPES}Decimal":
            digits = int.from_bytes(base64.b64decode(value, validate=True), signed=True)
            return Decimal(digits).scaleb(-int(schema["parameters"]["scale"]))
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        pass
    return value
