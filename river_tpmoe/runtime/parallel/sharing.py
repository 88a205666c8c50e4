"""A workspace's life in shared memory: its segment, and its calls on the pool."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from river_tpmoe.runtime.parallel.governor import Governor
from river_tpmoe.runtime.parallel.layout import Layout
from river_tpmoe.runtime.parallel.pool import Call, the_pool
from river_tpmoe.runtime.parallel.segment import Segment
from river_tpmoe.runtime.parallel.shares import Shares
from river_tpmoe.runtime.parallel.worker import TaskType


class Sharing:
    """A shared copy of a workspace's block. Raises OSError if there is no room for it."""

    def __init__(self, contents: np.ndarray, layout: Layout, bind: Callable) -> None:
        self.pool = the_pool()
        self.segment = Segment(contents, self.pool.unmap)
        self._layout = layout
        self._bind = bind
        self._array_types = repr(
            [(name, np.size(shape), np.dtype(dtype)) for name, (shape, dtype) in layout.items()]
        )
        self._shares: dict[tuple[Callable, int], Shares] = {}

    def run(self, task: Callable, view: Any, n_items: int, governor: Governor) -> bool:
        """Run the task with the help of workers. If none can help now, do nothing and say so."""
        call = Call(TaskType(task, self._bind, self._array_types), self._layout, self.segment, view)
        pool = self.pool
        try:
            # The segment is freed at exit, and the host's own exit handlers may run after that.
            if not (self.segment.free.alive and pool.claim()):
                return False
            count = min(governor.processes, n_items) - 1
            team = pool.enlist(call, count, wait=not governor.automatic)
            if not team:
                return False
            shares = self._shares.setdefault((task, len(team)), Shares(len(team) + 1))
            began = time.perf_counter()
            work = pool.run(call, team, shares, n_items)
            governor.record(work, time.perf_counter() - began)
            return True
        finally:
            pool.release()
