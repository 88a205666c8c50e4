"""Run linear algebra on one thread, so that results do not depend on the number of cores."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import scipy.linalg  # noqa: F401 - it has a library of its own, which must be loaded to be found
import threadpoolctl

_lock = threading.Lock()
_users: set[object] = set()
_limits: list[Any] = []

_controller = functools.cache(threadpoolctl.ThreadpoolController)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so the last of several Python threads lifts it."""
    user = object()
    try:
        with _lock:
            _users.add(user)
            if not _limits:
                _limits.append(_controller().limit(limits=1, user_api="blas"))
        yield
    finally:
        with _lock:
            _users.discard(user)
            if _limits and not _users:
                _limits.pop().restore_original_limits()
