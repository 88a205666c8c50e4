"""librdkafka's settings from a properties file, and keeping their values out of the log."""

from __future__ import annotations

import codecs
import dataclasses
import re
from pathlib import Path
from typing import Any

from river_tpmoe.kafka.logs import logger

# What the service itself decides. Files from a provider often carry the first two.
_RESERVED = {
    "bootstrap.servers",
    "group.id",
    "metadata.broker.list",
    "auto.offset.reset",
    "enable.auto.commit",
    "enable.auto.offset.store",
    "enable.partition.eof",
    "partition.assignment.strategy",
    "schema.registry.url",
    "basic.auth.credentials.source",
}
# For the Schema Registry's client: the name in the file, and that client's own.
_FOR_REGISTRY = {"basic.auth.user.info": "basic.auth.user.info"} | {
    f"schema.registry.{name}": name
    for name in (
        "basic.auth.user.info",
        "ssl.ca.location",
        "ssl.certificate.location",
        "ssl.key.location",
    )
}
_NAME = re.compile(r"[a-z]+(\.[a-z0-9_]+)+|acks|debug|log_level|partitioner|retries")
_SECRET_NAME = re.compile(r"password|passphrase|secret|username|key|jaas|oauthbearer")
_HARMLESS_VALUE = re.compile(r"-?\d+|true|false", re.IGNORECASE)
_MAX_FILE_BYTES = 1 << 20


class SettingsError(ValueError):
    """A setting is wrong. The message holds no value from --client-config."""


@dataclasses.dataclass(frozen=True, repr=False)
class ClientSettings:
    values: dict[str, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> ClientSettings:
        """Read `name=value` lines as kcat does: a backslash or a `#` in a value is itself."""
        values = {}
        for number, line in enumerate(re.split(r"\r\n?|\n", _read_text(path)), start=1):
            name, equals, value = (part.strip() for part in line.partition("="))
            if not (name or equals) or name.startswith(("#", "!")):
                continue
            where = f"line {number} of --client-config"
            if name == "sasl.jaas.config":
                raise SettingsError(
                    f"{where}: sasl.jaas.config is for Java clients; "
                    "set sasl.username and sasl.password"
                )
            # The line is not quoted: it may be the tail of a password.
            if not equals or not _NAME.fullmatch(name):
                raise SettingsError(f"{where} is not a setting of the form name=value")
            if name == "max.poll.interval.ms" and not value.isdecimal():
                raise SettingsError(f"{where}: {name} must be a whole number")
            if name in _RESERVED:
                logger.warning("Ignoring the client setting %s: the service sets it", name)
            else:
                values[name] = value
        return cls(values)

    def for_client(self) -> dict[str, Any]:
        config: dict[str, Any] = {"enable.metrics.push": False}
        config |= {name: value for name, value in self.values.items() if name not in _FOR_REGISTRY}
        if "max.poll.interval.ms" in config:  # Quix Streams does arithmetic on it
            config["max.poll.interval.ms"] = int(config["max.poll.interval.ms"])
        return config

    def for_registry(self) -> dict[str, str]:
        return {
            own: self.values[name] for name, own in _FOR_REGISTRY.items() if name in self.values
        }

    def redact(self, text: str) -> str:
        """Hide every value but plain numbers and booleans: librdkafka quotes them in errors."""
        hidden = [
            value
            for name, value in self.values.items()
            if value and (_SECRET_NAME.search(name) or not _HARMLESS_VALUE.fullmatch(value))
        ]
        # An error may quote only the start of a long value, or one item of a list.
        text = re.sub(r'(?i)\b(value:?) ".*?("(?= for )|"?$)', r'\1 "***"', text)
        for value in sorted(hidden, key=len, reverse=True):
            pattern = re.escape(value)
            if len(value) < 6:  # only as a word of its own, or "ssl" would blank "ssl.key.pem"
                pattern = rf"(?<!\w){pattern}(?!\.?\w)"
            text = re.sub(pattern, "***", text)
        return text


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise SettingsError("--client-config is too large to be a properties file")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # the encoding of Java's properties files
