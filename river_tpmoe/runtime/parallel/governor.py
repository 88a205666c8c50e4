"""How many processes a workspace's next call should use."""

from __future__ import annotations

import sys
import time

from river_tpmoe.runtime.parallel.cores import usable_cores

# Work is processor time, so that waiting for a core or for the GIL does not pass for it.
# Windows counts that only in ticks of 16 ms, which is longer than a call.
work_clock = time.perf_counter if sys.platform == "win32" else time.thread_time

WINDOW = 32  # calls between two decisions
OUTLIERS = 3  # a window's longest calls are left out: they may hold a compilation
NAP = 256  # calls left unmeasured after a light window: reading the clock is a system call
SHARE = 1.25e-3  # a call gets one process for each so many seconds that it takes

# The work to see before the pool is tried: some 25 times what starting it costs the caller.
START_SECONDS = 1.5
START_SECONDS_PER_BYTE = 25e-9

MIN_SPEED_UP = 1.2
REST = 40  # seconds of work done alone for each second that a failed try wasted
MAX_DOUBLINGS = 6


class Governor:
    """Keeps to an explicit `n_jobs`, and for None follows the measured work.

    Attributes
    ----------
    processes
        How many processes, the caller included, should share the next call.
    automatic
        Whether `processes` follows the measurements.
    nap
        How many calls may still go unmeasured. The caller counts it down.
    nbytes
        The size of the arrays, which the first use of the pool has to copy.

    """

    def __init__(self, n_jobs: int | None, nbytes: int) -> None:
        self.automatic = n_jobs is None
        self.processes = 1 if n_jobs is None else count_processes(n_jobs)
        self.nap = 0
        self.nbytes = nbytes
        self._calls: list[float] = []
        self._shared_work = 0.0
        self._shared_wall = 0.0
        # Seconds of heavy work done, minus a penalty for each failed try of the pool.
        self._credit = 0.0
        self._failed_tries = 0

    def record(self, work: float, wall: float | None = None) -> None:
        """Take note of a call: its work in all processes, and its duration if it was shared."""
        if not self.automatic:
            return
        self._calls.append(work)
        if wall is not None:
            self._shared_work += work
            self._shared_wall += wall
        if len(self._calls) >= WINDOW:
            self._decide()

    def retire(self) -> None:
        """Stay in the calling process for good."""
        self.processes, self.automatic = 1, False

    def _decide(self) -> None:
        calls, self._calls = sorted(self._calls)[:-OUTLIERS], []
        work, wall = self._shared_work, self._shared_wall
        self._shared_work = self._shared_wall = 0.0
        worth = int(sum(calls) / len(calls) / SHARE)
        start = START_SECONDS + START_SECONDS_PER_BYTE * self.nbytes

        if self.processes == 1:
            if worth < 2:
                self.nap = NAP
                self._credit = min(self._credit, self._credit / 2)  # rare bursts do not add up
                return
            self._credit += sum(calls)
            if self._credit >= start:
                self.processes = min(worth, usable_cores())
        elif worth == 0:
            self.processes = 1
        elif work < MIN_SPEED_UP * wall:
            wasted = max(wall - work, 0.1 * wall)
            self._credit = start - REST * wasted * 2 ** min(self._failed_tries, MAX_DOUBLINGS)
            self._failed_tries += 1
            self.processes = 1
        elif wall:
            self._failed_tries = 0
            if worth > self.processes + 1:  # with a margin, since the work varies
                self.processes = min(worth, usable_cores())


def count_processes(n_jobs: int) -> int:
    """The processes that an explicit `n_jobs` stands for, the caller included."""
    if n_jobs == 0:
        raise ValueError("n_jobs must be None, a positive number, or -1 for all cores; got 0")
    if n_jobs < 0:
        return max(1, usable_cores() + 1 + n_jobs)
    # A few more processes than cores do no harm; hundreds would exhaust the memory.
    return n_jobs if n_jobs <= 4 else min(n_jobs, max(4, usable_cores()))
