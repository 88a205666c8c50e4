"""Kafka Connect's types, and its JSON envelope, `{"schema": ..., "payload": ...}`."""

from __future__ import annotations

import base64
import datetime
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_TYPES = "org.apache.kafka.connect.data."
_DEBEZIUM = "io.debezium.time."
_DATES = (f"{_TYPES}Date", f"{_DEBEZIUM}Date")  # in days
_NANOSECONDS = {  # in each timestamp's unit
    f"{_TYPES}Timestamp": 10**6,
    f"{_DEBEZIUM}Timestamp": 10**6,
    f"{_DEBEZIUM}MicroTimestamp": 10**3,
    f"{_DEBEZIUM}NanoTimestamp": 1,
}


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
        if (name := schema.get("name")) in _NANOSECONDS and isinstance(value, int | float):
            return _EPOCH + datetime.timedelta(microseconds=value * _NANOSECONDS[name] // 1000)
        if name in _DATES:
            return _EPOCH.date() + datetime.timedelta(days=value)
        if name == f"{_TYPES}Decimal":
            digits = int.from_bytes(base64.b64decode(value, validate=True), signed=True)
            return Decimal(digits).scaleb(-int(schema["parameters"]["scale"]))
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        pass
    return value


def from_avro(schema: Any) -> dict[str, Any]:
    """Return the Connect schema that its Avro converter recorded, as far as `decode` needs it."""
    if isinstance(schema, list):
        return _of_optional([from_avro(branch) for branch in schema if branch != "null"])
    if not isinstance(schema, dict) or "logicalType" in schema:  # Avro's reader decodes that
        return {}
    if "fields" not in schema:
        return {"name": schema.get("connect.name")}
    return {"fields": [from_avro(f["type"]) | {"field": f["name"]} for f in schema["fields"]]}


def from_json_schema(schema: Any) -> dict[str, Any]:
    """The same for its JSON Schema converter, which gives a type's name as the title."""
    if not isinstance(schema, dict):
        return {}
    if isinstance(branches := schema.get("oneOf"), list):
        return _of_optional([from_json_schema(b) for b in branches if b != {"type": "null"}])
    if not isinstance(fields := schema.get("properties"), dict):
        return {"name": schema.get("title"), "parameters": schema.get("connect.parameters")}
    return {"fields": [from_json_schema(field) | {"field": name} for name, field in fields.items()]}


def _of_optional(branches: list[dict[str, Any]]) -> dict[str, Any]:
    """A union of several types does not say which of them a value has."""
    return branches[0] if len(branches) == 1 else {}
