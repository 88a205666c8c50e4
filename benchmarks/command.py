"""What the benchmarks' commands share: options, optional packages, and workers with a progress bar.

Tables go to standard output and all else to standard error, so that the output can be pasted.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import importlib
import types
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from typing import Any, NamedTuple, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from river_tpmoe.runtime.parallel.cores import usable_cores

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")


def at_least(lowest: int) -> Callable[[str], int]:
    """The type of an option that is a whole number."""

    def number(text: str) -> int:
        if int(text) < lowest:
            raise argparse.ArgumentTypeError(f"must be at least {lowest}, got {text}")
        return int(text)

    return number


class Parser(argparse.ArgumentParser):
    def __init__(self, description: str | None, *, jobs: bool = True):
        super().__init__(description=description)
        if jobs:
            self.add_argument("--jobs", type=at_least(1), help="processes; default: one a core")

    def add_subset(self, flag: str, names: Sequence[str]) -> None:
        """Add an option that picks some of the names."""
        about = "default: all of %(choices)s"
        self.add_argument(flag, nargs="+", choices=names, default=names, metavar="NAME", help=about)

    def add_seeds(self, default: Sequence[int]) -> None:
        about = f"default: {' '.join(map(str, default))}"
        self.add_argument("--seeds", type=int, nargs="+", default=default, help=about)


def require(module: str) -> types.ModuleType:
    """Import a module that needs more than the project's own environment, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise SystemExit(
            f"this needs the package {error.name}: run it through `make figures`, which installs "
            "benchmarks/requirements*.txt in an environment of their own"
        ) from error


class Workers(NamedTuple):
    """Runs calls in a pool of processes, or in this one if there is no pool."""

    pool: Executor | None = None

    def run(self, label: str, calls: Mapping[Key, Callable[[], Result]]) -> dict[Key, Result]:
        """Each call's result under its key, in the same order. A progress bar counts them."""
        columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        # No thread redraws the bar: it would disturb timings, and the pool forks.
        with Progress(*columns, console=Console(stderr=True), auto_refresh=False) as bar:
            task, results = bar.add_task(label, total=len(calls)), {}
            for key, result in self._finished(calls):
                results[key] = result
                bar.update(task, advance=1, refresh=True)
        return {key: results[key] for key in calls}

    def repeat(
        self, label: str, calls: Mapping[Key, Callable[[int], Result]], seeds: Sequence[int]
    ) -> dict[Key, list[Result]]:
        """Each call's results, one for each seed."""
        results = self.run(
            label,
            {(key, seed): functools.partial(calls[key], seed) for key in calls for seed in seeds},
        )
        return {key: [results[key, seed] for seed in seeds] for key in calls}

    def _finished(self, calls: Mapping[Key, Callable[[], Any]]) -> Iterator[tuple[Key, Any]]:
        if self.pool is None:
            return ((key, call()) for key, call in calls.items())
        keys = {self.pool.submit(call): key for key, call in calls.items()}
        return ((keys[future], future.result()) for future in as_completed(keys))


@contextlib.contextmanager
def workers(jobs: int | None) -> Iterator[Workers]:
    """Start `jobs` processes, or one for each core. An error or Ctrl-C drops the waiting calls."""
    jobs = jobs or usable_cores()
    if jobs == 1:
        yield Workers()
        return
    pool = ProcessPoolExecutor(jobs)
    try:
        yield Workers(pool)
    finally:
        pool.shutdown(cancel_futures=True)
