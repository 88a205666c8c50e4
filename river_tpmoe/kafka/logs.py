"""The service's log: ours and Quix Streams', on standard error, without client settings."""

from __future__ import annotations

import contextlib
import logging
import re
from collections.abc import Callable, Iterator

_OURS = "river_tpmoe.kafka"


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
        if record.name == _OURS or record.levelno < logging.WARNING:
            return True
        if record.created // 60 != self._minute:
            self._minute, self._seen = record.created // 60, set()
        message = re.sub(r"rdkafka#\S+", "", record.getMessage())  # the client's serial number
        repeated = message in self._seen
        self._seen.add(message)
        # One file serves consumer and producer, so each is expected to ignore some of it.
        return not repeated and "property and will be ignored by this" not in message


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
