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


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


class Interrupts:
    """While it is entered, a signal raises `Stopped`: at once, or at the end of `deferred`."""

    def __init__(self) -> None:
        self._deferring = False
        self._received: int | None = None
        self._first_at: float | None = None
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
    def deferred(self) -> Iterator[None]:
        """Hold back one signal. A later one gets through, in case the block is stuck."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
            number, self._received = self._received, None
        if number is not None:
            raise Stopped(number)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if self._first_at is None:
            self._first_at = time.monotonic()
            if self._deferring:
                self._received = number
                return
        elif time.monotonic() - self._first_at < _ECHO_SECONDS:
            return
        raise Stopped(number)
