"""Run linear algebra on one thread, so that results do not depend on the number of cores."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import scipy.linalg  # noqa: F401 - it has a library of its own, which must be loaded to be found
import threadpoolctl

from river_tpmoe.runtime.parallel.locks import ModelLock

_lock = ModelLock(delays_forks=False)
_controller = functools.cache(threadpoolctl.ThreadpoolController)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Python threads take turns: the limit is the whole process's, and only one may hold it."""
    with _lock, _controller().limit(limits=1, user_api="blas"):
        yield
