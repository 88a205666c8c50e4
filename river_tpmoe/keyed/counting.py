"""The progress of work on many series."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from river_tpmoe.runtime.progress import Show


class Counter:
    """Counts rows. A task calls it for each one, which in a worker process does nothing."""

    def __init__(self, show: Show, n_series: int, n_rows: int) -> None:
        self._show, self._n_series, self._n_rows = show, n_series, max(n_rows, 1)
        self._series_done = self._rows_done = self._rows_here = 0

    def __reduce__(self) -> tuple[Callable[[], Any], tuple[()]]:
        return _silent, ()

    def __call__(self) -> None:
        self._rows_here += 1
        self._update()

    def finish_series(self, n_rows: int) -> None:
        self._series_done += 1
        self._rows_done, self._rows_here = self._rows_done + n_rows, 0
        self._update()

    def _update(self) -> None:
        share = (self._rows_done + self._rows_here) / self._n_rows
        self._show(f"{self._series_done:,} of {self._n_series:,} series", share)


def _silent() -> Callable[[], None]:
    return lambda: None
