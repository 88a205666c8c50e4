"""The service's results on their way to the producer."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import orjson

from river_tpmoe.kafka.logs import logger
from river_tpmoe.kafka.messages import SCHEMA_HEADER

_HOLD_SECONDS = 0.02
_MARGIN_MS = 60_000  # for the way to the broker, and for the difference between our clocks


class Outbox:
    """Does what `to_topic` does, in bursts while there is a backlog, and with usable timestamps.

    A model's step empties the processor's caches, so results cost far less in a row than one after
    each step. None is held once the input has run dry.
    """

    def __init__(self, produce: Callable[..., None], topic: str, limits: Mapping[str, str]) -> None:
        """`limits` are the topic's settings."""
        self._produce, self._topic = produce, topic
        self._before, self._after = _limit(limits, "before"), _limit(limits, "after")
        self._held: list[tuple[Any, Any, int, Any]] = []
        self._due, self._has_warned = 0.0, False
        self.keeps_timestamps: Callable[[], bool] = lambda: True

    def add(self, value: Any, key: Any, timestamp: int, headers: Any) -> None:
        if not self._held:
            self._due = time.monotonic() + _HOLD_SECONDS
        self._held.append((value, key, timestamp, headers))

    def flush(self) -> None:
        held, self._held = self._held, []
        for value, key, timestamp, headers in held:
            kept = headers and [each for each in headers if each[0] != SCHEMA_HEADER]
            stamp = timestamp if self.keeps_timestamps() and self.allows(timestamp) else None
            self._produce(self._topic, orjson.dumps(value), key, kept, timestamp=stamp)

    def poll(self, poll: Callable[[float | None], Any], timeout: float | None = None) -> Any:
        """Flush before waiting. Poll only once: a rebalance in a poll needs the application."""
        message = poll(0 if self._held else timeout)
        if self._held and (message is None or time.monotonic() >= self._due):
            self.flush()
        return message

    def allows(self, timestamp: int) -> bool:
        is_within = -self._before <= timestamp - 1000 * time.time() <= self._after
        if not is_within and not self._has_warned:
            self._has_warned = True
            logger.warning(
                f"An input's timestamp, {timestamp}, is outside what the message.timestamp "
                f"settings of {self._topic} allow. Such messages' results get the present time"
            )
        return is_within


def _limit(settings: Mapping[str, str], side: str) -> float:
    """In milliseconds from now. Before Kafka 3.6, one setting gives the limit on both sides."""
    if settings.get("message.timestamp.type") == "LogAppendTime":
        return math.inf
    texts = [settings.get(f"message.timestamp.{each}.max.ms") for each in (side, "difference")]
    limit = min((int(text) for text in texts if text and text.isdecimal()), default=math.inf)
    return limit - min(limit / 2, _MARGIN_MS)
