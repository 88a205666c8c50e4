"""One run at a time for each `--state`.

The state itself is replaced at each save, so the lock is on a file beside it. The operating system
frees the lock however the process ends. The package filelock would leave that file behind.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from river_tpmoe.runs.errors import BadState, explaining_os_errors


@contextlib.contextmanager
def locked(state: Path) -> Iterator[None]:
    """Refuse a state that another run has."""
    target = Path(os.path.realpath(state))
    path = target.with_name(f".{target.name[:200]}.lock")
    with explaining_os_errors(f"lock --state {state}"):
        try:
            descriptor = _take(path)
        except (BlockingIOError, FileExistsError):
            raise BadState(
                f"--state {state} is in use by another run. Wait for that one to end, or give "
                "this one a state of its own"
            ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()  # while it is still held
        os.close(descriptor)


def _take(path: Path) -> int:
    if sys.platform == "win32":  # the file goes with its last handle
        return os.open(path, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    while True:
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # this file system has no locks
            return descriptor
        with contextlib.suppress(FileNotFoundError):  # a run that was ending has removed it
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)
