"""Shared memory that has no name, so that no way of dying can leave it behind.

`multiprocess.shared_memory` would not do: its segments outlive a process group that is killed,
and are sparse, so that a full /dev/shm shows only as a SIGBUS at some later write. Here a segment
is an arena of `multiprocess.heap` on an unlinked file that is written in full before it is mapped,
and workers are sent its descriptor. On Windows it is a mapping that ends with its last handle.
"""

from __future__ import annotations

import errno
import itertools
import mmap
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable

import numpy as np
from multiprocess import reduction
from multiprocess.connection import Connection
from multiprocess.heap import Arena

# Elsewhere, as `multiprocess.heap` does, a temporary file that lives in the page cache.
FOLDER = "/dev/shm" if sys.platform == "linux" else None

_keys = itertools.count()


class Segment:
    """A shared copy of a block of bytes. Raises OSError if there is no room for it.

    Attributes
    ----------
    block
        The bytes. They stay mapped for as long as any array refers to them.
    free
        Gives the segment up, and calls `on_free(key)`. Dropping the segment does so too.

    """

    def __init__(self, contents: np.ndarray, on_free: Callable[[int], object]) -> None:
        self.key = next(_keys)
        self.name: str | None = None
        self._descriptor = None if sys.platform == "win32" else _unlinked_file(contents)
        self.free = weakref.finalize(self, _free, self._descriptor, on_free, self.key)
        self.free.atexit = False  # the host's own exit handlers may still use its models
        if self._descriptor is None:
            arena = Arena(contents.nbytes)
            arena.buffer[:] = contents.data
            self.name = arena.name
        else:
            arena = Arena(contents.nbytes, self._descriptor)
        self.block = np.frombuffer(arena.buffer, np.uint8)

    def send(self, connection: Connection, pid: int) -> None:
        """Let the process at the other end `attach` the segment."""
        if self._descriptor is not None:
            try:
                reduction.send_handle(connection, self._descriptor, pid)
            finally:
                _keep_blocking(connection)


def attach(connection: Connection, name: str | None, nbytes: int) -> np.ndarray:
    """Map the segment that the other end sends, and return its bytes."""
    if sys.platform == "win32":
        return np.frombuffer(mmap.mmap(-1, nbytes, tagname=name), np.uint8)
    descriptor = reduction.recv_handle(connection)
    try:
        _keep_blocking(connection)
        return np.frombuffer(Arena(nbytes, descriptor).buffer, np.uint8)
    finally:
        os.close(descriptor)


def _keep_blocking(connection: Connection) -> None:
    # Passing a descriptor wraps the pipe in a socket, which applies `socket.setdefaulttimeout`.
    os.set_blocking(connection.fileno(), True)


def _unlinked_file(contents: np.ndarray) -> int:
    """Return the descriptor of a file with the bytes, unless that would leave the host short."""
    folder = FOLDER or tempfile.gettempdir()
    free = shutil.disk_usage(folder).free
    if contents.nbytes > 0.9 * free:
        raise OSError(errno.ENOSPC, f"{folder} has only {free / 1e6:.1f} MB free")
    with tempfile.TemporaryFile(dir=folder, prefix="river-tpmoe-") as file:
        if file.fileno() > os.sysconf("SC_OPEN_MAX") // 2 > 0:
            raise OSError(errno.EMFILE, "half of the allowed file descriptors are in use")
        file.write(contents.data)
        file.flush()
        return os.dup(file.fileno())


def _free(descriptor: int | None, on_free: Callable[[int], object], key: int) -> None:
    if descriptor is not None:
        os.close(descriptor)
    on_free(key)
