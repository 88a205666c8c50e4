"""Which range of the items each process takes."""

from __future__ import annotations

from collections.abc import Sequence

RATE = 0.05  # small, so that an item stays with the core that has it in cache


class Shares:
    """One contiguous range a process, whose ends drift until all take equally long."""

    def __init__(self, n_processes: int) -> None:
        self._weights = [1.0 / n_processes] * n_processes

    def ranges(self, n_items: int) -> list[tuple[int, int]]:
        """Cut `range(n_items)`, of at least one item a process, into ranges that are not empty."""
        spare = n_items - len(self._weights)
        ranges = []
        start, cumulated = 0, 0.0
        for count, weight in enumerate(self._weights[:-1], 1):
            cumulated += weight
            stop = count + round(spare * cumulated)
            ranges.append((start, stop))
            start = stop
        return [*ranges, (start, n_items)]

    def rebalance(self, durations: Sequence[float]) -> None:
        """Move a little work from the processes that took long to those that did not."""
        n = len(durations)
        mean = sum(durations) / n
        if mean <= 0.0:
            return
        weights = [
            max(weight * (1.0 + RATE * max(1.0 - duration / mean, -1.0)), 0.05 / n)
            for weight, duration in zip(self._weights, durations, strict=True)
        ]
        total = sum(weights)
        self._weights = [weight / total for weight in weights]
