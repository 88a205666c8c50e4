"""Ctrl-C and SIGTERM end a run between two rows, never inside one."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_ECHO_SECONDS = 2.0  # `timeout` and other wrappers pass on a signal that the process got as well
_STUCK_SECONDS = 5.0


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


class Interrupts:
    """While it is entered, a signal raises `Stopped`: at once, or at the end of `deferred`."""

    def __init__(self) -> None:
        self._deferring = self._may_block = False
        self._received: int | None = None
        self._received_at = 0.0
        self._reminder: threading.Timer | None = None
        self._restore = contextlib.ExitStack()

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                previous = signal.getsignal(number)
                if previous not in (None, signal.SIG_IGN):  # `nohup` means it
                    signal.signal(number, self._handle)
                    self._restore.callback(signal.signal, number, previous)
        return self

    def __exit__(self, *_: object) -> None:
        self._restore.close()

    @contextlib.contextmanager
    def deferred(self, *, may_block: bool = False) -> Iterator[None]:
        """Hold back a signal. A later one gets through, in case the block is stuck.

        A block that `may_block`, as on a pipe that nobody reads, is sent that later one by us.
        """
        self._deferring, self._may_block = True, may_block
        try:
            yield
        finally:
            self._deferring = False
            if self._reminder:
                self._reminder.cancel()
        if self._received is not None:
            raise Stopped(self._received)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if self._received is None:
            self._received, self._received_at = number, time.monotonic()
            if self._deferring:
                if self._may_block and hasattr(signal, "pthread_kill"):
                    again = threading.get_ident(), number
                    self._reminder = threading.Timer(_STUCK_SECONDS, signal.pthread_kill, again)
                    self._reminder.start()
                return
        elif time.monotonic() - self._received_at < _ECHO_SECONDS:
            return
        raise Stopped(number)
