"""Starting a `multiprocess` process without side effects on the program that hosts us."""

from __future__ import annotations

import _thread
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import multiprocess
from multiprocess import resource_tracker, spawn
from multiprocess.connection import Connection
from multiprocess.context import SpawnProcess

NAME = "river-tpmoe-worker"


def aside(function: Callable[[], object]) -> None:
    """Call a function in a thread of its own, and wait for it.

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
    finished.acquire()
    if errors:
        raise errors.pop()


def launch(target: Callable[[Connection], None]) -> tuple[SpawnProcess, Connection]:
    """Run `target(connection)` in a fresh interpreter. Call it through `aside`, one at a time."""
    if sys.platform != "win32":
        # The child inherits the mask, and so survives a Ctrl-C during its start. The tracker,
        # which every spawn needs, comes first because starting it clears the mask.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})

    # The usual preparation runs the host's main script again in the child, and fixes the host's
    # default start method. There is no option against that, so ours stands in for this one name.
    usual = spawn.get_preparation_data

    def preparation(name: str) -> dict[str, Any]:
        if name != NAME:
            return usual(name)
        return {"name": name, "sys_path": [entry or os.curdir for entry in sys.path]}

    ours, theirs = multiprocess.Pipe()
    process = SpawnProcess(target=target, args=(theirs,), name=NAME, daemon=True)
    spawn.get_preparation_data = preparation
    try:
        process.start()
    finally:
        spawn.get_preparation_data = usual
        theirs.close()
    return process, ours


def disown(process: SpawnProcess) -> None:
    """Keep `multiprocess` from terminating the process at exit, as it would in a forked child."""
    multiprocess.process._children.discard(process)
