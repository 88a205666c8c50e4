"""The one pool of worker processes that all workspaces of a process share."""

from __future__ import annotations

import atexit
import functools
import itertools
import os
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

from river_tpmoe.runtime.parallel.launch import aside
from river_tpmoe.runtime.parallel.segment import Segment
from river_tpmoe.runtime.parallel.serve import load
from river_tpmoe.runtime.parallel.worker import POLL, Worker, reraise_if_from_host

MAX_FAILURES = 3  # in a row, before the pool is suspended
SUSPENSION = 600.0  # seconds
PATIENCE = 5.0  # seconds that a worker may take beyond `LAG` times the parent's own range
LAG = 50


class Pool:
    """Workers that one thread at a time may use: by `run`, or from `claim` to `release`."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        self.workers: list[Worker] = []
        # A lock that knows its owner from the instant it is taken: after an interrupt at any point
        # the thread can tell whether it has it, and take it again.
        self._claim: dict[str, int] = {}
        self._starting = threading.Lock()
        self._freed: list[int] = []
        self._failures = 0
        self._suspended_until = 0.0

    def claim(self) -> bool:
        """Take the pool, unless another thread has it."""
        self.wait_for_writers()
        thread = threading.get_ident()
        return self._claim.setdefault("thread", thread) == thread

    def wait_for_writers(self) -> None:
        """Wait until no worker runs a range for this thread."""
        if self._is_mine():
            for worker in self.workers:
                worker.finish(PATIENCE)

    def release(self) -> None:
        """Wait for the writers, and give the pool up if this thread has it."""
        if not self._is_mine():
            return
        self.wait_for_writers()
        if keys := self._freed.copy():
            for worker in self.workers:
                worker.drop(keys)
            del self._freed[: len(keys)]
        self._claim.clear()
        self._flush()

    def unmap(self, key: int) -> None:
        """Have the workers unmap a segment. The garbage collector may call this at any time."""
        if os.getpid() == self.pid:
            self._freed.append(key)
            self._flush()

    def team(self, count: int) -> list[Worker]:
        """Return `count` live workers, started if need be, or none while the pool is suspended."""
        while True:
            for worker in self.workers[:count]:
                worker.check()
            self._bury()
            if time.monotonic() < self._suspended_until:
                return []
            if len(self.workers) >= count:
                return self.workers[:count]
            self._grow(count)

    def succeeded(self) -> None:
        """Note that the workers have done something in full, so earlier failures do not count."""
        self._failures = 0

    def run(
        self, task: Callable, view: Any, segment: Segment, n_items: int, processes: int, wait: bool
    ) -> None:
        """Run a task on equal ranges of the items, here and on up to `processes - 1` workers.

        With `wait`, workers that are still starting are waited for. Otherwise they are left out.
        """
        try:
            team = self._enlist(task, view, segment, processes - 1, wait) if self.claim() else []
            ends = [n_items * part // (len(team) + 1) for part in range(len(team) + 2)]
            own, *spans = itertools.pairwise(ends)
            requests = [w.run(task, segment, span) for w, span in zip(team, spans, strict=True)]
            began = time.perf_counter()
            task(view, *own)
            patience = PATIENCE + LAG * (time.perf_counter() - began)
            for worker, span, request in zip(team, spans, requests, strict=True):
                worker.finish(patience)
                if not request.reply:
                    task(view, *span)  # a task that is at fault raises here too
                    worker.stop(request.error)
            if team and all(request.reply for request in requests):
                self.succeeded()
        finally:
            self.release()

    def shut_down(self) -> None:
        """Stop the workers and start no more."""
        self._suspended_until = float("inf")
        for worker in self.workers:
            worker.stop()

    def _enlist(
        self, task: Callable, view: Any, segment: Segment, count: int, wait: bool
    ) -> list[Worker]:
        """Get `count` workers ready for the task, and return those that are."""
        while True:
            team = self.team(count)
            for worker in team:
                if worker.idle and task not in worker.prepared:
                    task(view, 0, 0)  # compiles, so that the workers find the code on disk
                    worker.prepare(
                        task, functools.partial(load, task, segment.bind, segment.layout)
                    )
            late = [worker for worker in team if not worker.idle]
            if not (late and wait):
                return [worker for worker in team if worker not in late]
            late[0].check(POLL)

    def _is_mine(self) -> bool:
        return self._claim.get("thread") == threading.get_ident()

    def _flush(self) -> None:
        # Whoever has the pool, be it the code that the collector interrupted, does it on release.
        if self._freed and not self._claim and self.claim():
            self.release()

    def _grow(self, count: int) -> None:
        def start() -> None:
            with self._starting:
                while len(self.workers) < count:
                    self.workers.append(Worker())

        try:
            aside(start)
        except (OSError, RuntimeError, Warning) as error:  # out of processes, threads or memory
            reraise_if_from_host(error)
            self._fail(f"{type(error).__name__}: {error}")

    def _bury(self) -> None:
        fault = None
        for worker in [worker for worker in self.workers if worker.stopped]:
            worker.forget()
            self.workers.remove(worker)
            fault = fault or worker.fault
        if fault:
            self._fail(fault)

    def _fail(self, fault: str) -> None:
        self._failures += 1
        if self._failures >= MAX_FAILURES:
            self._failures = 0
            self._suspended_until = time.monotonic() + SUSPENSION
            warnings.warn(
                f"A river_tpmoe worker process failed {MAX_FAILURES} times in a row ({fault}). "
                f"Models work in this process for the next {SUSPENSION / 60:.0f} minutes, with "
                "the same results. Pass n_jobs=1 to do without workers.",
                RuntimeWarning,
                stacklevel=1,
            )


_pools: dict[int, Pool] = {}


def the_pool() -> Pool:
    """Return the pool of this process, which after a fork is a new one."""
    pid = os.getpid()
    if pid not in _pools:
        for ancestor in [pool for pool in list(_pools.values()) if pool.pid != pid]:
            _pools.pop(ancestor.pid, None)
            for worker in ancestor.workers:
                worker.forget()
        _pools.setdefault(pid, Pool())
    return _pools[pid]


atexit.register(lambda: the_pool().shut_down())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=the_pool)
