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
from typing import IO

import numpy as np
from multiprocess.connection import Connection
from multiprocess.heap import Arena

from river_tpmoe.runtime.parallel.layout import Layout
from river_tpmoe.runtime.parallel.pipe import receive_descriptor, send_descriptor

# Elsewhere, as `multiprocess.heap` does, a temporary file that lives in the page cache.
FOLDER = "/dev/shm" if sys.platform == "linux" else None

_keys = itertools.count()


class Segment:
    """A shared copy of a workspace's block of bytes. Raises OSError if there is no room for it.

    Attributes
    ----------
    block
        The bytes. They stay mapped for as long as any array refers to them.
    layout, bind
        What a worker needs to make its own view of them.
    free
        Gives the segment up, and calls `on_free(key)`. So does dropping it, or exiting.

    """

    def __init__(
        self, contents: np.ndarray, layout: Layout, bind: Callable, on_free: Callable[[int], object]
    ) -> None:
        self.key, self.layout, self.bind = next(_keys), layout, bind
        self.name: str | None = None
        # A file object, unlike a bare descriptor, is closed even if an interrupt makes us lose it.
        self._file = None if sys.platform == "win32" else _unlinked_file(contents.nbytes)
        self.free = weakref.finalize(self, _free, self._file, on_free, self.key)
        if self._file is None:
            arena = Arena(contents.nbytes)
            arena.buffer[:] = contents.data
            self.name = arena.name
        else:
            if self._file.fileno() > os.sysconf("SC_OPEN_MAX") // 2 > 0:
                raise OSError(errno.EMFILE, "half of the allowed file descriptors are in use")
            written = 0
            while written < contents.nbytes:
                written += self._file.write(contents[written:].data)
            arena = Arena(contents.nbytes, self._file.fileno())
        self.block = np.frombuffer(arena.buffer, np.uint8)

    def send(self, connection: Connection) -> None:
        """Let the process at the other end `attach` the segment."""
        if self._file is not None:
            send_descriptor(connection, self._file.fileno())


def attach(connection: Connection, name: str | None, nbytes: int) -> np.ndarray:
    """Map the segment that the other end sends, and return its bytes."""
    if sys.platform == "win32":
        return np.frombuffer(mmap.mmap(-1, nbytes, tagname=name), np.uint8)
    descriptor = receive_descriptor(connection)
    try:
        return np.frombuffer(Arena(nbytes, descriptor).buffer, np.uint8)
    finally:
        os.close(descriptor)


def _unlinked_file(nbytes: int) -> IO[bytes]:
    """Return an empty file, if filling it would leave the host some room."""
    folder = FOLDER or tempfile.gettempdir()
    free = shutil.disk_usage(folder).free
    if nbytes > 0.9 * free:
        raise OSError(errno.ENOSPC, f"{folder} has only {free / 1e6:.1f} MB free")
    return tempfile.TemporaryFile(buffering=0, dir=folder, prefix="river-tpmoe-")


def _free(file: IO[bytes] | None, on_free: Callable[[int], object], key: int) -> None:
    if file is not None:
        file.close()
    on_free(key)
