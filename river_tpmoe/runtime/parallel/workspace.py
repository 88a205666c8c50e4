"""A set of named arrays, and the tasks that run on them."""

from __future__ import annotations

import os
import threading
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from river_tpmoe.runtime.parallel.cores import count_processes, may_have_workers
from river_tpmoe.runtime.parallel.layout import Layout, carve, private_block, size_of

if TYPE_CHECKING:
    from river_tpmoe.runtime.parallel.pool import Pool
    from river_tpmoe.runtime.parallel.segment import Segment

View = TypeVar("View")

# With n_jobs=None, a workspace gets one process for each so many bytes of its arrays. A particle
# filter's work grows as they do, and each process then has over 2 ms of a row. Handing over a
# range costs about as much as a tenth of that.
BYTES_A_PROCESS = 16_000_000


@dataclass(slots=True)
class _Memory(Generic[View]):
    """Where the arrays are. It is replaced as a whole, so an interrupt cannot leave half a move."""

    block: np.ndarray
    view: View
    segment: Segment | None = None
    pool: Pool | None = None  # whose workers may have mapped the segment


class Workspace(Generic[View]):
    """Zero-filled arrays, and a way to run a task over ranges of items in them.

    The arrays start in private memory, and move to shared memory when workers are first needed.
    One thread at a time may run tasks on a workspace.

    Parameters
    ----------
    layout
        The shape and dtype of each array. Each is C-contiguous and aligned to 64 bytes.
    bind
        A module-level function that makes the tasks' view from the arrays by name. It is called
        once for each process and place of the arrays, so it may add private scratch space.
    n_jobs
        How many processes share a task, the caller included: -1 is one a core, -2 one fewer, and
        None one for each `BYTES_A_PROCESS`. With a number, `run` waits for workers to start.

    Examples
    --------
    >>> def square(view, start, stop):
    ...     view["squares"][start:stop] = np.arange(start, stop) ** 2
    >>> workspace = Workspace({"squares": ((4,), np.int64)}, dict, n_jobs=1)
    >>> workspace.run(square, 4)
    >>> workspace.view["squares"]
    array([0, 1, 4, 9])

    """

    def __init__(
        self, layout: Layout, bind: Callable[[dict[str, np.ndarray]], View], n_jobs: int | None
    ) -> None:
        self._layout = dict(layout)
        self._bind = bind
        self._n_jobs = n_jobs
        self.nbytes = size_of(layout)
        self._processes = count_processes(n_jobs, self.nbytes // BYTES_A_PROCESS)
        block = private_block(self.nbytes)
        self._memory = _Memory(block, bind(carve(block, layout)))

    @property
    def view(self) -> View:
        """What `bind` made of the arrays. Read it again after `run`, `close` or a fork."""
        pool = self._memory.pool
        if pool is not None:
            if pool.pid == os.getpid():
                pool.wait_for_writers()  # a second interrupt may have cut `run` short
            else:  # forked by code that skips Python's fork hooks
                self._move_to(self._copy())
        return self._memory.view

    def run(self, task: Callable[[View, int, int], object], n_items: int) -> None:
        """Call `task(view, start, stop)` on disjoint ranges that cover `range(n_items)`.

        The task is a module-level function that can be run twice on a range with the same result.
        It is also called on the empty range (0, 0), to load its compiled code. When `run` returns
        or raises, no worker is writing any more.
        """
        processes = min(self._processes, n_items)
        if processes > 1 and self._memory.segment is None:
            self._share()
        view, segment, pool = self.view, self._memory.segment, self._memory.pool
        # The segment is freed at exit, and the host's own exit handlers may run after that.
        if processes > 1 and pool and segment and segment.free.alive:
            pool.run(task, view, segment, n_items, processes, wait=self._n_jobs is not None)
        else:
            task(view, 0, n_items)

    def resized(self, layout: Layout) -> Workspace[View]:
        """Return a zero-filled workspace with another layout."""
        return Workspace(layout, self._bind, self._n_jobs)

    def close(self) -> None:
        """Move the arrays back to private memory. A later `run` may share them again."""
        if self._memory.pool is not None:
            self._memory.pool.wait_for_writers()
            self._move_to(self._copy())

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self._layout, self._bind, self._n_jobs), self._memory.block

    def __setstate__(self, block: np.ndarray) -> None:
        self._memory.block[:] = block

    def _copy(self) -> np.ndarray:
        block = private_block(self.nbytes)
        block[:] = self._memory.block
        return block

    def _move_to(
        self, block: np.ndarray, segment: Segment | None = None, pool: Pool | None = None
    ) -> None:
        old = self._memory.segment
        self._memory = _Memory(block, self._bind(carve(block, self._layout)), segment, pool)
        if old is not None:
            _shared.pop(old.key, None)
            old.free()

    def _share(self) -> None:
        """Move the arrays to shared memory, or else give up on workers, also once resized."""
        if not (self.nbytes and may_have_workers()):
            self._n_jobs = self._processes = 1
            return
        # Most processes never get here, and need not import `multiprocess`.
        from river_tpmoe.runtime.parallel.pool import the_pool
        from river_tpmoe.runtime.parallel.segment import Segment
        from river_tpmoe.runtime.parallel.worker import reraise_if_from_host

        pool = the_pool()
        try:
            segment = Segment(self._memory.block, self._layout, self._bind, pool.unmap)
        except OSError as error:
            reraise_if_from_host(error)
            self._n_jobs = self._processes = 1
            warnings.warn(
                f"river_tpmoe cannot get {self.nbytes / 1e6:.1f} MB of shared memory "
                f"({error.strerror}), so this model works in one process, with the same results. "
                "Raise the limit (in Docker, with --shm-size), or pass n_jobs=1.",
                RuntimeWarning,
                stacklevel=1,
            )
        else:
            _shared[segment.key] = self
            self._move_to(segment.block, segment, pool)


# A fork does not copy shared memory, and the parent may write to it before the child first runs.
# So the forking thread copies it beforehand, and the child moves into the copies.
_shared: weakref.WeakValueDictionary[int, Workspace] = weakref.WeakValueDictionary()
_fork = threading.local()


def _copy_before_fork() -> None:
    workspaces = [reference() for reference in _shared.valuerefs()]
    _fork.copies = [(each, each._copy()) for each in workspaces if each is not None]


def _move_into_copies() -> None:
    for workspace, block in vars(_fork).pop("copies", ()):
        workspace._move_to(block)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_copy_before_fork,
        after_in_parent=lambda: vars(_fork).clear(),
        after_in_child=_move_into_copies,
    )
