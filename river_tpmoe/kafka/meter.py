"""What this process has done since it started, for the log and the metrics."""

from __future__ import annotations

import time

from river_tpmoe.kafka.logs import logger

_REPORT_SECONDS = 10.0


class Meter:
    """Plain counts and sums, pooled over the keys. `level` is that of the intervals it scores."""

    def __init__(self, level: float) -> None:
        self.messages = self.dead_letters = self.skipped = self.deleted = self.alarms = 0
        self.targets = self.covered = self.commits = self.rejoins = self.models = 0
        self.open = self.expired = 0  # requests
        self.absolute_error = self.squared_error = self.commit_seconds = 0.0
        self.last_commit: float | None = None  # in Unix time
        self.lag: dict[int, int] = {}  # by partition
        self._level = level
        self._reported = 0
        self._since = time.monotonic()

    def count(self) -> None:
        if not self.messages:
            self._since = time.monotonic()  # joining the group is not part of the rate
        self.messages += 1

    def score(self, error: float, covered: bool, alarm: bool) -> None:
        self.targets += 1
        self.absolute_error += abs(error)
        self.squared_error += error * error
        self.covered += covered
        self.alarms += alarm

    def commit(self, seconds: float) -> None:
        self.commits += 1
        self.commit_seconds += seconds
        self.last_commit = time.time()

    def reject(self, reason: str) -> None:
        self.dead_letters += 1
        if self.dead_letters <= 10 or self.dead_letters % 1000 == 0:
            logger.warning("Dead letter %d: %.300s", self.dead_letters, reason)

    def skip(self) -> None:
        self.skipped += 1
        if self.skipped == 1:
            logger.warning(
                "The group's offsets went back: messages that the models have already seen are "
                "skipped. To compute their results again, use a new group"
            )

    def is_due(self) -> bool:
        return time.monotonic() - self._since >= _REPORT_SECONDS

    def report(self) -> None:
        """Log a line, if there is news."""
        if self.messages > self._reported:
            rate = (self.messages - self._reported) / max(time.monotonic() - self._since, 1e-3)
            line = (
                f"{self.messages:,} messages ({rate:,.1f}/s), {self.dead_letters:,} dead letters, "
                f"{self.skipped:,} skipped, {self.models:,} models in memory"
            )
            if self.open or self.expired:
                line += f", {self.open:,} requests open, {self.expired:,} expired"
            if n := self.targets:
                line += (
                    f"; MSE {self.squared_error / n:.4g}, MAE {self.absolute_error / n:.4g}, "
                    f"{100 * self._level:g}% interval covers {self.covered / n:.1%}"
                )
            logger.info(line)
        self._since, self._reported = time.monotonic(), self.messages
