"""Throughput and the running score, for the log."""

from __future__ import annotations

import logging
import time

from river import metrics, stats

logger = logging.getLogger("river_tpmoe.kafka")

_REPORT_SECONDS = 10.0


class Meter:
    """Counts this process's work since it started. The scores pool all its keys."""

    def __init__(self) -> None:
        self._messages = self._rejected = self._replayed = self._reported = 0
        self._since = time.monotonic()
        self._mse, self._mae, self._coverage = metrics.MSE(), metrics.MAE(), stats.Mean()

    def count(self) -> None:
        if not self._messages:
            self._since = time.monotonic()  # joining the group is not part of the rate
        self._messages += 1

    def score(self, y: float, prediction: float, lower: float, upper: float) -> None:
        self._mse.update(y, prediction)
        self._mae.update(y, prediction)
        self._coverage.update(lower <= y <= upper)

    def reject(self, reason: str) -> None:
        self._rejected += 1
        if self._rejected <= 10 or self._rejected % 1000 == 0:
            logger.warning("Dead letter %d: %.300s", self._rejected, reason)

    def replay(self) -> None:
        self._replayed += 1
        if self._replayed == 1:
            logger.warning(
                "The group's offsets went back: messages that the models have already learnt are "
                "skipped. To compute their results again, use a new group"
            )

    def report(self, n_models: int, *, now: bool = False) -> None:
        """Log a line if there is news, at most every ten seconds unless it is wanted `now`."""
        elapsed = time.monotonic() - self._since
        if elapsed < _REPORT_SECONDS and not now:
            return
        if self._messages > self._reported:
            rate = (self._messages - self._reported) / max(elapsed, 1e-3)
            line = (
                f"{self._messages:,} messages ({rate:,.1f}/s), {self._rejected:,} dead letters, "
                f"{self._replayed:,} skipped, {n_models:,} models in memory"
            )
            if self._coverage.n:
                line += (
                    f"; MSE {self._mse.get():.4g}, MAE {self._mae.get():.4g}, "
                    f"95% interval covers {self._coverage.get():.1%}"
                )
            logger.info(line)
        self._since, self._reported = time.monotonic(), self._messages
