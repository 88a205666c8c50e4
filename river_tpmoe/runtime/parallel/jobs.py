"""Independent jobs, shared between this process and the pool's workers.

A job is a function of its arguments alone, so one that a worker fails to finish is done again here.
A thread of its own talks to the workers, which keeps them busy while this process does its jobs.
"""

from __future__ import annotations

import collections
import contextlib
import pickle
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from river_tpmoe.runtime.parallel.cores import may_have_workers
from river_tpmoe.runtime.parallel.pool import LAG, PATIENCE, the_pool
from river_tpmoe.runtime.parallel.serve import CALL
from river_tpmoe.runtime.parallel.worker import Request, Worker, wait_for_any

_POLL = 0.02  # seconds


class Jobs(NamedTuple):
    """Job i is `function(*arguments(i))`. A worker calls `prepare` once, before its first job."""

    function: Callable[..., Any]
    arguments: Callable[[int], tuple[Any, ...]]  # it is called from two threads
    n_jobs: int
    prepare: Callable[[], None]


def run_jobs(jobs: Jobs, processes: int, take: Callable[[int, Any], None]) -> None:
    """Call `take` with each job's number and result, in this thread and in any order."""
    waiting, left = collections.deque(range(jobs.n_jobs)), set(range(jobs.n_jobs))
    dispatcher, longest = _Dispatcher(jobs, waiting, min(processes, jobs.n_jobs) - 1), 0.0
    try:
        if dispatcher.n_workers > 0 and may_have_workers():
            with contextlib.suppress(RuntimeError):  # no more threads can be started
                dispatcher.start()
        while left:
            number, reply = _next(waiting, dispatcher.replies, left, PATIENCE + LAG * longest)
            if number not in left:
                continue
            if not reply:
                began = time.perf_counter()
                reply = (jobs.function(*jobs.arguments(number)),)
                longest = max(longest, time.perf_counter() - began)
            left.remove(number)
            take(number, reply[0])
    finally:
        dispatcher.is_wanted = False
        if dispatcher.is_alive():
            dispatcher.join()


def _next(
    waiting: collections.deque[int], replies: queue.SimpleQueue[Any], left: set[int], limit: float
) -> tuple[int, tuple[Any, ...]]:
    """A job with its result, or else with () if it is to be done here."""
    if replies.empty():
        with contextlib.suppress(IndexError):
            return waiting.popleft(), ()
    try:
        return replies.get(timeout=limit)
    except queue.Empty:  # a worker may hang
        return min(left), ()


class _Dispatcher(threading.Thread):
    """Holds the pool, and gives the waiting jobs to its workers."""

    def __init__(self, jobs: Jobs, waiting: collections.deque[int], n_workers: int) -> None:
        super().__init__(name="river-tpmoe jobs", daemon=True)
        self.n_workers, self.is_wanted = n_workers, True
        self.replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._jobs, self._waiting = jobs, waiting
        self._running: dict[Worker, tuple[int, Request]] = {}

    def run(self) -> None:
        pool = the_pool()
        if not pool.claim():
            return
        try:
            while self.is_wanted and (self._waiting or self._running):
                team = pool.team(self.n_workers)
                if self._collect():
                    pool.succeeded()
                if not team:
                    break
                for worker in team:
                    if worker.idle:
                        self._employ(worker)
                wait_for_any(team, _POLL)
        finally:
            for worker in self._running:
                worker.stop()
            self._collect()
            pool.release()

    def _collect(self) -> bool:
        """Pass on the jobs that have ended, and say whether a worker completed any."""
        ended = [worker for worker in self._running if worker.idle or worker.stopped]
        found = [self._running.pop(worker) for worker in ended]
        for number, request in found:
            self.replies.put((number, request.reply))
        return any(request.reply for _, request in found)

    def _employ(self, worker: Worker) -> None:
        jobs = self._jobs
        if jobs.prepare not in worker.prepared:
            worker.prepare(jobs.prepare, jobs.prepare)
            return
        try:
            number = self._waiting.popleft()
        except IndexError:
            return
        try:
            message = pickle.dumps((CALL, jobs.function, jobs.arguments(number)))
        except Exception:  # the caller's thread then raises it
            self.replies.put((number, ()))
        else:
            self._running[worker] = number, worker.ask(message)
