"""Starting a `multiprocess` process without side effects on the program that hosts us."""

from __future__ import annotations

import _thread
import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from types import ModuleType

import multiprocess
from multiprocess import resource_tracker, spawn
from multiprocess.connection import Connection
from multiprocess.context import SpawnProcess

NAME = "river-tpmoe-worker"
START_PATIENCE = 120.0  # seconds


def aside(function: Callable[[], object]) -> None:
    """Call a function in a thread of its own, and wait for it, up to `START_PATIENCE`.

    No KeyboardInterrupt can stop it half way there, and the signal mask that it sets is its own.
    """
    errors = []
    finished = _thread.allocate_lock()

    def call() -> None:
        try:
            function()
        except Exception as error:
            errors.append(error)
        finally:
            finished.release()

    finished.acquire()
    _thread.start_new_thread(call, ())
    if not finished.acquire(timeout=START_PATIENCE):
        raise RuntimeError("it did not start")
    if errors:
        raise errors.pop()


def launch(target: Callable[[Connection], None]) -> tuple[SpawnProcess, Connection]:
    """Run `target(connection)` in a fresh interpreter. Call it through `aside`, one at a time."""
    if sys.platform != "win32":
        # The child inherits the mask, and so survives a Ctrl-C during its start.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    ours, theirs = multiprocess.Pipe()
    process = SpawnProcess(target=target, args=(theirs,), name=NAME, daemon=True)
    preparation = {"name": NAME, "sys_path": [entry or os.curdir for entry in sys.path]}
    # Spawning has no option against two things. The usual preparation runs the host's main script
    # again in the child, and fixes the host's start method. And the resource tracker, for which
    # we have no use, is one more process, that at exit waits for every fork of the host.
    with (
        theirs,
        open(os.devnull, "wb") as nowhere,
        _answering(spawn, "get_preparation_data", preparation),
        _answering(resource_tracker, "getfd", nowhere.fileno()),
    ):
        process.start()
    return process, ours


@contextlib.contextmanager
def _answering(module: ModuleType, name: str, answer: object) -> Iterator[None]:
    """Have a module's function return `answer` to this thread. Others see no change."""
    usual, thread = getattr(module, name), _thread.get_ident()
    setattr(module, name, lambda *args: answer if _thread.get_ident() == thread else usual(*args))
    try:
        yield
    finally:
        setattr(module, name, usual)


def disown(process: SpawnProcess) -> None:
    """Keep `multiprocess` from terminating and joining the process at exit."""
    multiprocess.process._children.discard(process)
