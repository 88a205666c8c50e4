"""What a worker process does: wait for a message, act on it, reply."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import multiprocess
from multiprocess.connection import Connection

from river_tpmoe.runtime.parallel.governor import work_clock
from river_tpmoe.runtime.parallel.layout import Layout, carve, private_block, size_of
from river_tpmoe.runtime.parallel.segment import attach

# A message is a method of `Server` and its arguments. All but DROP are answered: with what the
# method returns, or with the text of its exception.
LOAD, RUN, DROP, CALL = "load", "run", "drop", "call"


def serve(connection: Connection) -> None:
    """Answer messages until the parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    server = Server(connection)
    with contextlib.suppress(EOFError, OSError):
        connection.send_bytes(pickle.dumps(None))  # started
        while True:
            message = connection.recv_bytes()
            method = None
            try:
                method, *arguments = pickle.loads(message)
                reply = getattr(server, method)(*arguments)
            except Exception as error:
                reply = f"{type(error).__name__}: {error}"[:500]
            if method != DROP:
                connection.send_bytes(pickle.dumps(reply))
    os._exit(0)


def _exit_with_parent() -> None:
    """End the worker even in the middle of a long task or compilation."""
    multiprocess.parent_process().join()
    os._exit(0)


class Server:
    """The tasks that a worker has loaded, and its views of the segments that it has mapped."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._tasks: list[tuple[Callable, Callable]] = []
        self._views: dict[int, Any] = {}

    def load(self, task: Callable, bind: Callable, layout: Layout) -> None:
        """Give the task the next number, and have it load its compiled code.

        The parent does not wait for this and goes on writing, so it runs on blank arrays.
        """
        self._tasks.append((task, bind))
        view = bind(carve(private_block(size_of(layout)), layout))
        with contextlib.suppress(Exception):  # blank arrays need not make sense to the task
            task(view, 0, 0)

    def run(
        self, number: int, key: int, start: int, stop: int, new: tuple[str | None, Layout] | None
    ) -> tuple[float, float]:
        """Run a task on a segment, mapped first if it is new; return the work and the duration."""
        task, bind = self._tasks[number]
        if new is not None:
            name, layout = new
            self._views[key] = bind(carve(attach(self._connection, name, size_of(layout)), layout))
        began, work = time.perf_counter(), work_clock()
        task(self._views[key], start, stop)
        return work_clock() - work, time.perf_counter() - began

    def call(self, function: Callable, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a function's result in a tuple, or () if it raises: the parent then calls it."""
        try:
            return (function(*arguments),)
        except Exception:
            return ()

    def drop(self, keys: list[int]) -> None:
        """Unmap segments."""
        for key in keys:
            self._views.pop(key, None)
