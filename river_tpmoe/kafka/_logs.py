"""The service's log: ours and Quix Streams', on standard error, without client settings."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator


class _RedactingFormatter(logging.Formatter):
    def __init__(self, redact: Callable[[str], str]) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s")
        self._redact = redact

    def format(self, record: logging.LogRecord) -> str:
        line = super().format(record)
        return line if record.name == "river_tpmoe.kafka" else self._redact(line)


def _is_news(record: logging.LogRecord) -> bool:
    """One file serves consumer and producer, so each ignoring the other's settings is expected."""
    return "property and will be ignored by this" not in record.getMessage()


@contextlib.contextmanager
def logging_to_stderr(redact: Callable[[str], str]) -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(_RedactingFormatter(redact))
    handler.addFilter(_is_news)
    loggers = [logging.getLogger(name) for name in ("river_tpmoe.kafka", "quixstreams")]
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
