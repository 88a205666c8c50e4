"""A result's timestamp: its input's, unless the output topic would refuse that."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping

logger = logging.getLogger("river_tpmoe.kafka")

_MARGIN_MS = 60_000  # for the way to the broker, and for the difference between our clocks


class Timestamps:
    """It outlasts a rejoin. `count_commits` returns how many commits the instance has made."""

    def __init__(self, count_commits: Callable[[], int]) -> None:
        self._count_commits = count_commits
        self._topic = ""
        self._before = self._after = math.inf  # how far from the present, in milliseconds
        self._commits_at_refusal: int | None = None
        self._has_warned = False

    def read_limits(self, topic: str, settings: Mapping[str, str]) -> None:
        self._topic = topic
        self._before, self._after = _limit(settings, "before"), _limit(settings, "after")

    def of_result(self, timestamp: int) -> int | None:
        """Return None for the present time."""
        if self._is_after_refusal():
            return None
        if -self._before <= timestamp - 1000 * time.time() <= self._after:
            return timestamp
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "An input's timestamp, %d, is outside what the message.timestamp settings of %s "
                "allow. The results of such messages get the present time",
                timestamp,
                self._topic,
            )
        return None

    def fall_back(self) -> bool:
        """After a refusal, use the present time until the next commit. False if that was in use."""
        is_new = not self._is_after_refusal()
        self._commits_at_refusal = self._count_commits()
        return is_new

    def _is_after_refusal(self) -> bool:
        return self._commits_at_refusal == self._count_commits()


def _limit(settings: Mapping[str, str], side: str) -> float:
    """Before Kafka 3.6, one setting gives the limit on both sides."""
    if settings.get("message.timestamp.type") == "LogAppendTime":
        return math.inf
    texts = (
        settings.get(f"message.timestamp.{name}.max.ms") or "" for name in (side, "difference")
    )
    limit = min((int(text) for text in texts if text.isdecimal()), default=math.inf)
    return limit - min(limit / 2, _MARGIN_MS)
