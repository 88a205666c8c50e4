"""The parent's end of one worker process.

An exception such as KeyboardInterrupt can strike between any two lines here. So a worker is marked
`torn` for as long as its pipe and our record of it may disagree, and one found torn is stopped.
Every wait has a limit, after which the worker is stopped too.
"""

from __future__ import annotations

import math
import os
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from multiprocess.connection import wait

from river_tpmoe.runtime.parallel.launch import START_PATIENCE, disown, launch
from river_tpmoe.runtime.parallel.pipe import limit_waits
from river_tpmoe.runtime.parallel.segment import Segment
from river_tpmoe.runtime.parallel.serve import CALL, DROP, RUN, serve

LOAD_PATIENCE = 600.0  # seconds: without a writable cache, a worker compiles for itself
STALL = 5.0  # seconds for what takes no work: a read, a write, or dying
POLL = 0.1


def reraise_if_from_host(error: Exception) -> None:
    """Let through the TimeoutError of a host's alarm handler, which passes for an OSError."""
    if isinstance(error, TimeoutError) and error.errno is None:
        raise error


@dataclass
class Request:
    """Something asked of a worker, and what came of it."""

    deadline: float = math.inf
    writes: bool = False  # whether the worker may be writing to shared arrays
    reply: Any = None  # True for a completed run; for a call, its result
    error: str | None = None


class Worker:
    """A process, and what it has been told so far.

    Attributes
    ----------
    request
        What the worker has yet to answer, if anything.
    stopped
        Whether the process is known to be dead.
    fault
        Why it is, unless we stopped it through no fault of its own.
    prepared
        The functions that it has been asked to get ready for.

    """

    def __init__(self) -> None:
        self.process, self._connection = launch(serve)
        limit_waits(self._connection, STALL)
        self.request: Request | None = Request(time.monotonic() + START_PATIENCE)
        self.stopped = False
        self.fault: str | None = None
        self.prepared: set[Callable] = set()
        self._parent = os.getpid()
        self._torn = False
        self._mapped: set[int] = set()

    @property
    def idle(self) -> bool:
        return self.request is None and not self.stopped

    def prepare(self, function: Callable, preparation: Callable[[], None]) -> None:
        """Ask an idle worker to get ready for a function, by loading its compiled code."""
        self.ask(pickle.dumps((CALL, preparation, ())), LOAD_PATIENCE)
        self.prepared.add(function)

    def ask(self, message: bytes, patience: float = math.inf) -> Request:
        """Send an idle worker a message that concerns no shared array."""
        self._torn = True
        self.request = request = Request(time.monotonic() + patience)
        self._send(message)
        self._torn = False
        return request

    def run(self, task: Callable, segment: Segment, span: tuple[int, int]) -> Request:
        """Ask an idle worker that is prepared for the task to run it on a range."""
        new = None if segment.key in self._mapped else (segment.name, segment.bind, segment.layout)
        message = pickle.dumps((RUN, task, segment.key, span, new))
        self._torn = True
        self.request = request = Request(writes=True)
        self._mapped.add(segment.key)
        self._send(message, segment if new else None)
        self._torn = False
        return request

    def drop(self, keys: list[int]) -> None:
        """Have the worker unmap whichever of these segments it has mapped."""
        mapped = [key for key in keys if key in self._mapped]
        if mapped:
            self.check()
            self._torn = True
            self._mapped.difference_update(mapped)
            self._send(pickle.dumps((DROP, mapped)))
            self._torn = False

    def check(self, timeout: float = 0.0) -> None:
        """Take the worker's answer, or notice that it is dead, torn or overdue."""
        if self.stopped:
            return
        if self._torn:
            self.stop()
            return
        try:
            if self._connection.poll(timeout):
                self._receive()
            elif self.request is not None and time.monotonic() > self.request.deadline:
                self.stop("it did not answer")
        except (EOFError, OSError) as error:
            self._lose(error)

    def finish(self, patience: float) -> None:
        """Return once the worker cannot be writing to shared arrays, killing it if it is late."""
        if self._torn:
            self.stop()
        request = self.request
        if request is not None and request.writes:
            request.deadline = time.monotonic() + patience
            while self.request is request and not self.stopped:
                self.check(POLL)

    def stop(self, fault: str | None = None) -> None:
        """Kill the process and wait for its end. One stuck in the kernel never runs again."""
        if self.stopped:
            return
        self._torn = True
        self.fault = self.fault or fault
        if os.getpid() == self._parent:
            self.process.kill()
            self.process.join(STALL)
        disown(self.process)
        self.stopped = True

    def forget(self) -> None:
        """Let go of a worker that has stopped, or that belongs to the process we forked from."""
        self.stopped = True
        disown(self.process)
        self._connection.close()

    def _send(self, message: bytes, segment: Segment | None = None) -> None:
        if self.stopped:
            return
        try:
            self._connection.send_bytes(message)
            if segment is not None:
                segment.send(self._connection)
        except (OSError, RuntimeError) as error:  # the latter: it ended before giving a receipt
            self._lose(error)

    def _lose(self, error: Exception) -> None:
        """Stop a worker whose pipe has failed."""
        reraise_if_from_host(error)
        if isinstance(error, BlockingIOError):
            self.stop("it did not answer")
        else:
            self.stop("it exited" if isinstance(error, EOFError) else f"its pipe failed: {error}")

    def _receive(self) -> None:
        self._torn = True
        request = self.request
        if request is None:  # an idle worker says nothing, so this is the end of its pipe
            raise EOFError
        reply = pickle.loads(self._connection.recv_bytes())
        if not isinstance(reply, str):
            request.reply = reply
        elif request.writes:
            request.error = reply
        else:
            self.stop(reply)
        self.request = None
        self._torn = False


def wait_for_any(workers: list[Worker], timeout: float) -> None:
    """Return when one of the workers has answered or ended, or after so many seconds."""
    wait([worker._connection for worker in workers if not worker.stopped], timeout)
