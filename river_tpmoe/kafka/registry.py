"""Avro and JSON Schema values, read with the schemas in a Schema Registry."""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import httpx
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext

from river_tpmoe.kafka import connect
from river_tpmoe.kafka.faults import Unavailable, Unreachable
from river_tpmoe.kafka.messages import Rejected, parse_json
from river_tpmoe.kafka.settings import SettingsError

_PATIENCE = {"timeout": 5.0, "max.retries": 0}  # by default it waits for ever, and in silence
_BUSY = {408, 429}  # HTTP statuses that pass, as those from 500 do
_UNKNOWN = {40401, 40402, 40403}  # the registry's codes for a subject, a version and a schema


class Registry:
    """Fetches each schema when a message first names it."""

    def __init__(self, url: str, settings: Mapping[str, str], topic: str) -> None:
        self._name = "the Schema Registry at " + re.sub(r"//[^/]*@", "//", url)  # no password
        self._context = SerializationContext(topic, MessageField.VALUE)
        self._subject = f"{topic}-value"  # an id means nothing without its subject's context
        self._decoders: dict[int | uuid.UUID, Callable[[bytes], Any]] = {}
        try:
            self._client = SchemaRegistryClient({**settings, "url": url, **_PATIENCE})
        except (OSError, ValueError) as error:
            raise SettingsError(f"the Schema Registry's settings are unusable: {error}") from None

    def decode(self, value: bytes, schema_id: int | uuid.UUID) -> Any:
        """Raise `Rejected` for what is the message's fault, and another error for what is not."""
        try:
            if schema_id not in self._decoders:
                self._decoders[schema_id] = self._decoder(schema_id)
            return self._decoders[schema_id](value)
        except (Unavailable, Unreachable):
            raise
        except Exception as error:  # damaged Avro raises whatever its bytes lead to
            self._blame_registry(error)
            raise Rejected(f"the value cannot be read with schema {schema_id}: {error}") from None

    def _decoder(self, schema_id: int | uuid.UUID) -> Callable[[bytes], Any]:
        try:
            schema = self._fetch(schema_id)
        except (ValueError, TypeError, AttributeError):  # the answer is no JSON object
            schema = None
        if schema is None or not schema.schema_str:
            raise Unavailable(f"{self._name} answers with no schema: check --schema-registry")
        if schema.schema_type == "JSON":  # which its producer checked, and may refer to any address
            types = connect.from_json_schema(json.loads(schema.schema_str))
            start = 5 if isinstance(schema_id, int) else 17
            return lambda value: connect.decode(parse_json(value[start:]), types)
        if schema.schema_type not in ("AVRO", None):
            raise TypeError(
                f"it is {schema.schema_type}, and only Avro and JSON Schema can be read"
            )
        read = AvroDeserializer(self._client)
        types = connect.from_avro(json.loads(schema.schema_str))
        return lambda value: connect.decode(read(value, self._context), types)

    def _fetch(self, schema_id: int | uuid.UUID) -> Schema:
        if isinstance(schema_id, int):
            return self._client.get_schema(schema_id, self._subject)
        try:
            return self._client.get_schema_by_guid(str(schema_id))
        except SchemaRegistryError as error:
            if error.http_status_code != 404 or error.error_code in _UNKNOWN:
                raise
            # The address is wrong, or the registry is older than GUIDs. Only the first may stop the
            # service, since any junk can look like a GUID. A lookup by id tells them apart.
            try:
                self._client.get_schema(1, self._subject)
            except SchemaRegistryError as second:
                self._blame_registry(second)
            raise LookupError(f"{self._name} does not know GUIDs") from None

    def _blame_registry(self, error: Exception) -> None:
        if isinstance(error, httpx.HTTPError):
            raise Unreachable(f"{self._name} does not answer: {error}") from None
        if not isinstance(error, SchemaRegistryError) or error.error_code in _UNKNOWN:
            return
        if error.http_status_code >= 500 or error.http_status_code in _BUSY:
            raise Unreachable(f"{self._name} answers: {error!s:.200}") from None
        raise Unavailable(
            f"{self._name} answers: {error!s:.200}. Check --schema-registry, and "
            "basic.auth.user.info in --client-config"
        ) from None
