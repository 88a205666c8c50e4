"""Avro and JSON Schema values, read with the schemas in a Schema Registry."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import httpx
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, SchemaRegistryError
from quixstreams.models import (
    Deserializer,
    JSONDeserializer,
    MessageField,
    SchemaRegistryClientConfig,
    SerializationContext,
    SerializationError,
)
from quixstreams.models.serializers.avro import AvroDeserializer

from river_tpmoe.kafka import connect, framing
from river_tpmoe.kafka.faults import Unreachable
from river_tpmoe.kafka.messages import Rejected
from river_tpmoe.kafka.settings import SettingsError

_REQUEST_SECONDS = 5.0
_BUSY = {408, 429}  # HTTP statuses that pass, as those from 500 do
_UNKNOWN = {40401, 40402, 40403}  # the registry's codes for a subject, a version and a schema
# What JSON is read with. Its own schema was checked by its producer, and may refer to any address.
_ANY_OBJECT = {"type": "object"}


class RegistryError(RuntimeError):
    """The registry refuses us, or is none. That is no message's fault."""


class _Config(SchemaRegistryClientConfig):
    """By default the client waits for ever, and retries in silence."""

    timeout: float
    max_retries: int


class Registry:
    """Fetches each schema when a message first names it."""

    def __init__(self, url: str, settings: Mapping[str, str], topic: str) -> None:
        self._name = "the Schema Registry at " + re.sub(r"//[^/]*@", "//", url)  # no password
        self._context = SerializationContext(topic, MessageField.VALUE)
        self._subject = f"{topic}-value"  # an id means nothing without its subject's context
        self._decoders: dict[framing.SchemaId, Callable[[bytes], Any]] = {}
        # A field that is not given would be read from the environment.
        fields: dict[str, Any] = dict.fromkeys(_Config.model_fields)
        fields |= {name.replace(".", "_"): value for name, value in settings.items()}
        fields |= {"url": url, "timeout": _REQUEST_SECONDS, "max_retries": 0}
        self._config = _Config(**fields)
        try:
            self._client = SchemaRegistryClient(self._config.as_dict(plaintext_secrets=True))
        except (OSError, ValueError) as error:
            raise SettingsError(f"the Schema Registry's settings are unusable: {error}") from None

    def decode(self, value: bytes) -> Any:
        """Raise `Rejected` for what is the message's fault, and another error for what is not."""
        schema_id = framing.schema_id(value)
        assert schema_id is not None
        try:
            if schema_id not in self._decoders:
                self._decoders[schema_id] = self._decoder(schema_id)
            return self._decoders[schema_id](value)
        except (Rejected, RegistryError):
            raise
        except Exception as error:  # damaged Avro raises whatever its bytes lead to
            self._blame_registry(
                error.__cause__ if isinstance(error, SerializationError) else error
            )
            raise Rejected(f"the value cannot be read with schema {schema_id}: {error}") from None

    def _decoder(self, schema_id: framing.SchemaId) -> Callable[[bytes], Any]:
        try:
            schema = self._fetch(schema_id)
        except (ValueError, TypeError, AttributeError):  # the answer is no JSON object
            schema = None
        if schema is None or not schema.schema_str:
            raise RegistryError(f"{self._name} answers with no schema: check --schema-registry")
        deserialize: Deserializer
        if schema.schema_type == "JSON":
            deserialize = JSONDeserializer(
                schema=_ANY_OBJECT, schema_registry_client_config=self._config
            )
            types = connect.from_json_schema(json.loads(schema.schema_str))
        elif schema.schema_type in ("AVRO", None):
            deserialize = AvroDeserializer(schema_registry_client_config=self._config)
            types = connect.from_avro(json.loads(schema.schema_str))
        else:
            raise Rejected(
                f"schema {schema_id} is {schema.schema_type}, and only Avro and JSON Schema can "
                "be read"
            )
        return lambda value: connect.decode(deserialize(value, self._context), types)

    def _fetch(self, schema_id: framing.SchemaId) -> Schema:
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
            raise SerializationError(f"{self._name} does not know GUIDs") from None

    def _blame_registry(self, error: BaseException | None) -> None:
        if isinstance(error, httpx.HTTPError):
            raise Unreachable(f"{self._name} does not answer: {error}") from None
        if not isinstance(error, SchemaRegistryError) or error.error_code in _UNKNOWN:
            return
        if error.http_status_code >= 500 or error.http_status_code in _BUSY:
            raise Unreachable(f"{self._name} answers: {error!s:.200}") from None
        raise RegistryError(
            f"{self._name} answers: {error!s:.200}. Check --schema-registry, and "
            "basic.auth.user.info in --client-config"
        ) from None
