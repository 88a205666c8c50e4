"""The service's results on their way to the producer."""

from __future__ import annotations

import time
from typing import Any

import orjson
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink

from river_tpmoe.kafka.timestamps import Timestamps

_HOLD_SECONDS = 0.02


class Outbox(BaseSink):
    """Does what `to_topic` does, in bursts while there is a backlog.

    A model's step empties the processor's caches, so results cost far less in a row than one after
    each step. None is held once the input has run dry, or past a commit. Make it before the `Step`,
    whose commit must find the results already with the producer.
    """

    def __init__(self, dataframe: StreamingDataFrame, topic: str, timestamps: Timestamps) -> None:
        super().__init__(on_client_connect_success=lambda: None)
        context = dataframe.processing_context
        self._producer, self._topic = context.producer, topic
        self._timestamps = timestamps
        self._held: list[tuple[Any, Any, int, Any]] = []
        self._due = 0.0
        context.sink_manager.register(self)
        self._poll = context.consumer.poll
        context.consumer.poll = self._flush_before_waiting  # type: ignore[method-assign]

    def add(self, value: Any, key: Any, timestamp: int, headers: Any, *_: Any, **__: Any) -> None:
        if not self._held:
            self._due = time.monotonic() + _HOLD_SECONDS
        self._held.append((value, key, timestamp, headers))

    def flush(self) -> None:
        held, self._held = self._held, []
        for value, key, timestamp, headers in held:
            data, stamp = orjson.dumps(value), self._timestamps.of_result(timestamp)
            self._producer.produce(self._topic, data, key, headers, timestamp=stamp)

    def _flush_before_waiting(self, timeout: float | None = None) -> Any:
        """Poll only once, since a rebalance in a poll needs the application's attention."""
        if not self._held:
            return self._poll(timeout)
        message = self._poll(0)
        if message is None or time.monotonic() >= self._due:
            self.flush()
        return message
