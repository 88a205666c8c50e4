"""Whole series on the process pool."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from river_tpmoe import compilation
from river_tpmoe.runtime.parallel.cores import count_processes
from river_tpmoe.runtime.parallel.jobs import Jobs, run_jobs
from river_tpmoe.runtime.parallel.pool import the_pool
from river_tpmoe.runtime.progress import Show

K = TypeVar("K")

# Work is counted in rows learnt. Loading, storing or forecasting a series is worth some more.
_SERIES_WORK, _WORTH_A_WORKER = 30, 3000
_SERIES_PER_FIT = 2  # fitting a forecast to a series' rows is worth so many
# A worker waits some milliseconds for each job, so a job has several series if there are enough.
_JOBS_EACH, _SERIES_PER_JOB = 12, 8


def choose_processes(n_jobs: int | None, n_series: int, n_rows: int) -> int:
    """How many processes should share this work. With None, as many as are worth starting."""
    worth = 1 + (n_rows + _SERIES_WORK * n_series) // _WORTH_A_WORKER
    return count_processes(n_jobs, max(worth, 1 + len(the_pool().workers)))


@functools.cache
def load_machine_code() -> None:
    compilation.compile_all()


@functools.cache
def load_forecasts() -> None:
    compilation.compile_forecasts()


def for_each(
    task: Callable[..., Any],
    keys: Sequence[K],
    arguments: Callable[[K], tuple[Any, ...]],
    take: Callable[[K, Any], None],
    processes: int,
    load: Callable[[], None] = load_machine_code,
) -> None:
    """Run `task(*arguments(key))` for each key, and call `take(key, result)`, in any order."""
    if processes > 1 and len(keys) > 1:
        load()  # here first, so that the workers find it on disk
    size = (
        min(max(len(keys) // (_JOBS_EACH * processes), 1), _SERIES_PER_JOB) if processes > 1 else 1
    )
    n_jobs = math.ceil(len(keys) / size)

    def job(number: int) -> tuple[Any, ...]:
        return task, list(map(arguments, keys[number::n_jobs]))

    def finish(number: int, results: list[Any]) -> None:
        for key, result in zip(keys[number::n_jobs], results, strict=True):
            take(key, result)

    run_jobs(Jobs(_each, job, n_jobs, load), processes, finish)


def _each(task: Callable[..., Any], arguments: list[tuple[Any, ...]]) -> list[Any]:
    return [task(*own) for own in arguments]


def in_parts(
    task: Callable[..., Any],
    keys: Sequence[K],
    arguments: Callable[[K], tuple[Any, ...]],
    n_jobs: int | None,
    show: Show,
    *,
    at_once: int,
    sizes: Mapping[K, int],
    fits_each: int,
) -> Iterator[tuple[K, Any]]:
    """Yield each key with its forecasts, in order. The results of `at_once` keys are held.

    Among those the largest go first, so that all end together.
    """
    processes = choose_processes(n_jobs, _SERIES_PER_FIT * fits_each * len(keys), 0)
    found, done = dict[K, Any](), itertools.count(1)

    def take(key: K, result: Any) -> None:
        found[key] = result
        show(f"{(n := next(done)):,} of {len(keys):,} series", n / len(keys))

    for start in range(0, len(keys), at_once):
        part = keys[start : start + at_once]
        for_each(
            task,
            sorted(part, key=lambda key: -sizes[key]),
            arguments,
            take,
            processes,
            load_forecasts,
        )
        yield from ((key, found.pop(key)) for key in part)
