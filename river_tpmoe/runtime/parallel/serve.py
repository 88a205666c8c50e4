"""What a worker process does: wait for a message, act on it, reply."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import threading
from collections.abc import Callable
from typing import Any

import multiprocess
from multiprocess.connection import Connection

from river_tpmoe.runtime.parallel.layout import Layout, carve, private_block, size_of
from river_tpmoe.runtime.parallel.segment import attach

# A message is a method of `Server` and its arguments. All but DROP are answered: with what the
# method returns, or with the text of its exception.
RUN, DROP, CALL = "run", "drop", "call"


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


def load(task: Callable, bind: Callable, layout: Layout) -> None:
    """Have a task load its compiled code: on blank arrays, since the parent goes on writing."""
    task(bind(carve(private_block(size_of(layout)), layout)), 0, 0)


class Server:
    """A worker's views of the segments that it has mapped."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._views: dict[int, Any] = {}

    def run(
        self, task: Callable, key: int, span: tuple[int, int], new: tuple[Any, ...] | None
    ) -> bool:
        """Run a task on a range of a segment. A `new` one comes with its name, bind and layout."""
        if new is not None:
            name, bind, layout = new
            self._views[key] = bind(carve(attach(self._connection, name, size_of(layout)), layout))
        task(self._views[key], *span)
        return True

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
