"""Decides whether a row starts an incident."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.stream.stored_arrays import Arrays, read, require

#: The score from which a row is an alarm.
ALARM = 0.5
_HISTORY = 4096  # rows that a new one is compared with
_WARM_UP = 100  # fewer rows say too little of what is usual
_QUIET = 100  # rows after an alarm that belong to the same incident
_MARGIN = 0.15  # of the range seen; noise seldom passes it by this much


class Watch(NamedTuple):
    """What has been seen. It is never changed: each row gives a new one."""

    targets: np.ndarray = np.zeros(0)
    quiet: int = _WARM_UP

    def after(self, target: float) -> tuple[float, Watch]:
        """The row's score, and the watch that has seen it."""
        score = 0.0
        if not self.quiet:
            low, high = float(self.targets.min()), float(self.targets.max())
            if (excess := max(target - high, low - target)) > 0:
                score = excess / (excess + _MARGIN * (high - low))
        quiet = _QUIET if score >= ALARM else max(self.quiet - 1, 0)
        return score, Watch(np.append(self.targets[1 - _HISTORY :], target), quiet)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The whole state."""
        return {"watch.targets": self.targets, "watch.quiet": np.array(self.quiet)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Watch:
        """Undo `to_arrays`."""
        watch = cls(read(arrays, "watch.targets", "f", -1), int(read(arrays, "watch.quiet", "i")))
        require(watch.quiet >= 0, "watch.quiet")
        return watch
