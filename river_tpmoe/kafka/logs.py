"""The service's log: ours and Quix Streams', on standard error, without client settings."""

from __future__ import annotations

import contextlib
import logging
import re
from collections.abc import Callable, Iterator

logger = logging.getLogger("river_tpmoe.kafka")
_NOISE = re.compile(
    r"^FAIL \["  # a failed connection is also reported as an error
    r"|connectivity restored"  # said after any message, even a buffered one
    r"|property and will be ignored by this"  # one file of settings serves consumer and producer
    r"|offset reset \(at offset"  # the service says what that means for the models
    r"|^State store at path.*TTL.* bookkeeping"  # said of every folder that was once recovered
)
# What differs between repeats: a client's serial number, a broker's role, times and counts.
_DETAIL = re.compile(r"rdkafka#\S+|\S+/(\d+|bootstrap):|\(after .*?\)|^\d+/\d+| \d+/\d+")


class _Handler(logging.StreamHandler):
    """Drops the libraries' noise. Without a broker they repeat one line many times a second."""

    def __init__(self, redact: Callable[[str], str]) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        self._redact, self._minute, self._seen = redact, 0.0, set[str]()

    def format(self, record: logging.LogRecord) -> str:
        line = super().format(record)
        return line if record.name == logger.name else self._redact(line)

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == logger.name:
            return True
        if _NOISE.search(message := record.getMessage()):
            return False
        if record.created // 60 != self._minute:
            self._minute, self._seen = record.created // 60, set()
        is_new = (gist := _DETAIL.sub("", message)) not in self._seen
        self._seen.add(gist)
        return is_new or record.levelno < logging.WARNING


@contextlib.contextmanager
def logging_to_stderr(redact: Callable[[str], str]) -> Iterator[None]:
    handler = _Handler(redact)
    with contextlib.ExitStack() as undo:
        for each in logger, logging.getLogger("quixstreams"):
            undo.callback(each.setLevel, each.level)
            undo.callback(each.removeHandler, handler)
            each.addHandler(handler)
            each.setLevel(logging.INFO)
        yield
