"""A set of named arrays, and the tasks that run on them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from river_tpmoe.parallel.layout import Layout, carve, private_block, size_of

View = TypeVar("View")


class Workspace(Generic[View]):
    """Zero-filled arrays, and a way to run a task over ranges of items in them."""

    def __init__(
        self, layout: Layout, bind: Callable[[dict[str, np.ndarray]], View], n_jobs: int | None
    ) -> None:
        self._bind = bind
        self._n_jobs = n_jobs
        self.nbytes = size_of(layout)
        self.view = bind(carve(private_block(self.nbytes), layout))

    def run(self, task: Callable[[View, int, int], object], n_items: int) -> None:
        """Call `task(view, start, stop)` on disjoint ranges that cover `range(n_items)`."""
        task(self.view, 0, n_items)

    def resized(self, layout: Layout) -> Workspace[View]:
        """Return a new zero-filled workspace with another layout."""
        return Workspace(layout, self._bind, self._n_jobs)

    def close(self) -> None:
        """Keep the arrays in private memory."""
