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

from river_tpmoe.runtime.parallel.cores import may_have_workers
from river_tpmoe.runtime.parallel.governor import Governor, work_clock
from river_tpmoe.runtime.parallel.layout import Layout, carve, private_block, size_of

if TYPE_CHECKING:
    from river_tpmoe.runtime.parallel.sharing import Sharing

View = TypeVar("View")


@dataclass(slots=True)
class _Memory(Generic[View]):
    """Where the arrays are. It is replaced as a whole, so an interrupt cannot leave half a move."""

    block: np.ndarray
    view: View
    sharing: Sharing | None = None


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
        None as many as pay, by measurement. With a number, `run` waits for workers to start.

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
        self._governor = Governor(n_jobs, self.nbytes)
        block = private_block(self.nbytes)
        self._memory = _Memory(block, bind(carve(block, layout)))

    @property
    def view(self) -> View:
        """What `bind` made of the arrays. Read it again after `run`, `close` or a fork."""
        sharing = self._memory.sharing
        if sharing is not None:
            if sharing.pool.pid == os.getpid():
                sharing.pool.wait_for_writers()  # a second interrupt may have cut `run` short
            else:  # forked by code that skips Python's fork hooks
                self._move_to(self._copy())
        return self._memory.view

    def run(self, task: Callable[[View, int, int], object], n_items: int) -> None:
        """Call `task(view, start, stop)` on disjoint ranges that cover `range(n_items)`.

        The task is a module-level function that can be run twice on a range with the same result.
        It is also called on the empty range (0, 0), to load its compiled code. When `run` returns
        or raises, no worker is writing any more.
        """
        governor = self._governor
        if governor.processes > 1 and n_items > 1 and self._run_on_pool(task, n_items):
            return
        if not governor.automatic:
            task(self.view, 0, n_items)
        elif governor.nap:
            governor.nap -= 1
            task(self.view, 0, n_items)
        else:
            began = work_clock()
            task(self.view, 0, n_items)
            governor.record(work_clock() - began)

    def resized(self, layout: Layout) -> Workspace[View]:
        """Return a zero-filled workspace with another layout, that knows whether the pool pays."""
        other = Workspace(layout, self._bind, self._n_jobs)
        other._governor = self._governor
        other._governor.nbytes = other.nbytes
        return other

    def close(self) -> None:
        """Move the arrays back to private memory. A later `run` may share them again."""
        sharing = self._memory.sharing
        if sharing is not None:
            sharing.pool.wait_for_writers()
            self._move_to(self._copy())

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self._layout, self._bind, self._n_jobs), self._memory.block

    def __setstate__(self, block: np.ndarray) -> None:
        self._memory.block[:] = block

    def _copy(self) -> np.ndarray:
        block = private_block(self.nbytes)
        block[:] = self._memory.block
        return block

    def _move_to(self, block: np.ndarray, sharing: Sharing | None = None) -> None:
        old = self._memory.sharing
        self._memory = _Memory(block, self._bind(carve(block, self._layout)), sharing)
        if old is not None:
            _shared.pop(old.segment.key, None)
            old.segment.free()

    def _run_on_pool(self, task: Callable[[View, int, int], object], n_items: int) -> bool:
        if self._memory.sharing is None:
            self._share()
        view, sharing = self.view, self._memory.sharing
        return sharing is not None and sharing.run(task, view, n_items, self._governor)

    def _share(self) -> None:
        """Move the arrays to shared memory, or else give up on workers."""
        if not (self.nbytes and may_have_workers()):
            self._governor.retire()
            return
        # Most processes never get here, and need not import `multiprocess`.
        from river_tpmoe.runtime.parallel.sharing import Sharing
        from river_tpmoe.runtime.parallel.worker import reraise_if_from_host

        try:
            sharing = Sharing(self._memory.block, self._layout, self._bind)
        except OSError as error:
            reraise_if_from_host(error)
            self._governor.retire()
            warnings.warn(
                f"river_tpmoe cannot get {self.nbytes / 1e6:.1f} MB of shared memory "
                f"({error.strerror}), so this model works in one process, with the same results. "
                "Raise the limit (in Docker, with --shm-size), or pass n_jobs=1.",
                RuntimeWarning,
                stacklevel=1,
            )
        else:
            _shared[sharing.segment.key] = self
            self._move_to(sharing.segment.block, sharing)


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
