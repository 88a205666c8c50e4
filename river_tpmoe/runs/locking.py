"""One run at a time for each `--state`.

The state itself is replaced at each save, so the lock is on a file beside it. The operating system
frees the lock however the process ends.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import filelock

from river_tpmoe.files.errors import BadState, explaining_os_errors


@contextlib.contextmanager
def locked(state: Path) -> Iterator[None]:
    """Refuse a state that another run has."""
    target = Path(os.path.realpath(state))
    path = target.with_name(f".{target.name[:200]}.lock")
    with explaining_os_errors(f"lock --state {state}"):
        try:
            lock = filelock.FileLock(path).acquire(blocking=False)
        except filelock.Timeout:
            raise BadState(
                f"--state {state} is in use by another run. Wait for that one to end, or give "
                "this one a state of its own"
            ) from None
    with lock:
        try:
            yield
        finally:
            # While it is still held: filelock refuses a lock on a file that has been removed.
            with contextlib.suppress(OSError):
                path.unlink()
