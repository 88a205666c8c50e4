"""The service's log: ours and Quix Streams', on standard error, without client settings."""

from __future__ import annotations

import contextlib
import logging
import re
from collections.abc import Callable, Iterator

_OURS = "river_tpmoe.kafka"
_NOISE = re.compile(
    r"^FAIL \["  # a failed connection is also reported as an error
    r"|connectivity restored"  # said after any message, even a buffered one
    r"|property and will be ignored by this"  # one file of settings serves consumer and producer
    r"|offset reset \(at offset"  # `retention` says what that means for the models
    r"|^State store at path.*TTL.* bookkeeping"  # said of every folder that was once recovered
)
# What differs between repeats: a client's serial number, a broker's role, times and counts.
_DETAIL = re.compile(r"rdkafka#\S+|\S+/(\d+|bootstrap):|\(after .*?\)|^\d+/\d+| \d+/\d+")


class _RedactingFormatter(logging.Formatter):
    def __init__(self, redact: Callable[[str], str]) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s")
        self._redact = redact

    def format(self, record: logging.LogRecord) -> str:
        line = super().format(record)
        return line if record.name == _OURS else self._redact(line)


class _OnlyNews(logging.Filter):
    """Drops the libraries' noise. Without a broker they repeat one line many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._minute = 0.0
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == _OURS:
            return True
        if _NOISE.search(message := record.getMessage()):
            return False
        if record.levelno < logging.WARNING:
            return True
        if record.created // 60 != self._minute:
            self._minute, self._seen = record.created // 60, set()
        gist = _DETAIL.sub("", message)
        repeated = gist in self._seen
        self._seen.add(gist)
        return not repeated


@contextlib.contextmanager
def logging_to_stderr(redact: Callable[[str], str]) -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(_RedactingFormatter(redact))
    handler.addFilter(_OnlyNews())
    loggers = [logging.getLogger(name) for name in (_OURS, "quixstreams")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)
