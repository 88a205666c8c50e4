"""Decides whether a row starts an incident, and keeps what that takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.incidents import signals, streaks
from river_tpmoe.incidents.extremes import BLOCK, MOST_BLOCKS, Extremes, extremes_of, overshoot
from river_tpmoe.incidents.signals import SIGNAL_WIDTHS
from river_tpmoe.runtime.arrays import Floats

#: The names of a monitor's arrays in a checkpoint start with this.
PREFIX = "watch."
_TARGETS = 4096  # kept, to look for a shape in
_ERRORS = 2048  # kept, to rank an error among
#: Rows without an alarm at the start; fewer say too little of what is usual.
WARM_UP = 100
#: Rows without evidence that end an incident: by then it has left the widest signal.
QUIET = signals.WIDTHS[-1]


class Thresholds(NamedTuple):
    """The rarities that make an incident. `benchmarks.nab` cross-validates them."""

    # For one signal by itself; high, since each of 18 signals may pass it by chance.
    alone: float = 5.5
    # For a signal during a streak of errors; noise passes it about twice in 8,192 rows.
    in_a_streak: float = 3.6
    streak: float = 5.0  # for that streak; steady noise almost never passes both


_THRESHOLDS = Thresholds()


class Evidence(NamedTuple):
    """What speaks for an incident at one row. All but the last are rarities."""

    unrest: float  # of the rarest signal that rises with spikes, shifts and errors
    large_errors: float  # of their streak
    stillness: float  # of the rarest signal that rises when the series is too smooth or stuck
    small_errors: float
    overshoot: float

    def strength(self, thresholds: Thresholds = _THRESHOLDS) -> float:
        """1 or more for a very rare signal, a rare one during a streak, or a vast error."""
        return max(
            max(self.unrest, self.stillness) / thresholds.alone,
            min(self.unrest / thresholds.in_a_streak, self.large_errors / thresholds.streak),
            min(self.stillness / thresholds.in_a_streak, self.small_errors / thresholds.streak),
            self.overshoot,
        )


class Monitor(NamedTuple):
    """All that has been seen. It is never changed: each row gives a new one."""

    n_rows: int = 0
    quiet: int = 0  # rows for which the last incident still lasts
    grain: float = 0.0  # the smallest meaningful difference of the targets, as of the last block
    targets: Floats = np.zeros(0)
    errors: Floats = np.zeros(0)  # absolute
    # Of each of the latest errors, among those before it.
    ranks: Floats = np.full(streaks.SPAN, 0.5)
    maxima: Floats = np.full((1, len(SIGNAL_WIDTHS)), np.nan)  # by block; the last is still open
    extremes: tuple[Extremes, ...] = (Extremes([], np.zeros(0)),) * len(SIGNAL_WIDTHS)  # derived

    def evidence(self, target: float, prediction: float) -> Evidence:
        """That at the next row, whether or not the monitor is quiet."""
        return self._see(target, prediction)[0]

    def step(self, target: float, prediction: float) -> tuple[float, Monitor]:
        """The next row's score, 0.5 or more if it starts an incident, and the monitor after it."""
        evidence, monitor = self._see(target, prediction)
        strength = evidence.strength() if self.n_rows >= WARM_UP else 0.0
        monitor = monitor._replace(quiet=QUIET if strength >= 1 else max(self.quiet - 1, 0))
        score = 0.0 if self.quiet else strength / (1 + strength)
        return score, monitor if monitor.n_rows % BLOCK else monitor._with_new_block()

    def after(self, target: float, prediction: float) -> Monitor:
        """The monitor that has seen the next row."""
        return self.step(target, prediction)[1]

    def _see(self, target: float, prediction: float) -> tuple[Evidence, Monitor]:
        """The evidence at the next row, and a monitor with that row in its arrays."""
        targets = np.append(self.targets[1 - _TARGETS :], target)
        errors = np.append(self.errors[1 - _ERRORS :], abs(target - prediction))
        ranks = np.append(self.ranks[1:], streaks.rank(errors))
        unrest, stillness = signals.measure(targets, errors, self.grain)
        if self.quiet:  # an incident goes on even if the model already predicts the new level
            unrest = [signal._replace(explained=np.inf) for signal in unrest]
        both = unrest + stillness
        rarities = [past.rarity(now) for past, now in zip(self.extremes, both, strict=True)]
        of_unrest, of_stillness = max(rarities[: len(unrest)]), max(rarities[len(unrest) :])
        evidence = Evidence(
            of_unrest,
            streaks.rarity(ranks) if of_unrest else 0.0,
            of_stillness,
            streaks.rarity(1 - ranks) if of_stillness else 0.0,
            overshoot(errors, self.n_rows + 1, signals.grain_at(target, self.grain)),
        )
        maxima = self.maxima.copy()
        maxima[-1] = np.fmax(maxima[-1], [signal.value for signal in both])
        return evidence, self._replace(
            n_rows=self.n_rows + 1,
            targets=targets,
            errors=errors,
            ranks=ranks,
            maxima=maxima,
        )

    def _with_new_block(self) -> Monitor:
        maxima = np.concatenate([self.maxima[-MOST_BLOCKS:], Monitor().maxima])
        # Keep the old resolution while a sensor is stuck: a finer one would inflate its signals.
        grain = signals.grain_of(self.targets) if np.ptp(self.targets[-BLOCK - 1 :]) else self.grain
        return self._replace(maxima=maxima, grain=grain)._fitted()

    def _fitted(self) -> Monitor:
        columns = zip(self.maxima[:-1].T, SIGNAL_WIDTHS, strict=True)
        n_blocks = self.n_rows // BLOCK
        return self._replace(extremes=tuple(extremes_of(*one, n_blocks) for one in columns))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The whole state."""
        stored = {name: value for name, value in self._asdict().items() if name != "extremes"}
        return {PREFIX + name: np.asarray(value) for name, value in stored.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Monitor:
        """Undo `to_arrays`. Arrays that it cannot have given raise `ValueError` or `KeyError`."""
        n_rows, quiet = (int(read(arrays, PREFIX + name, "i")) for name in ("n_rows", "quiet"))
        require(n_rows >= 0 and 0 <= quiet <= QUIET, "counts of the monitor")
        shape = min(n_rows // BLOCK, MOST_BLOCKS) + 1, len(SIGNAL_WIDTHS)
        monitor = cls(
            n_rows,
            quiet,
            float(read(arrays, PREFIX + "grain", "f")),
            read(arrays, PREFIX + "targets", "f", min(n_rows, _TARGETS)),
            read(arrays, PREFIX + "errors", "f", min(n_rows, _ERRORS)),
            read(arrays, PREFIX + "ranks", "f", streaks.SPAN),
            read(arrays, PREFIX + "maxima", "f", *shape, gaps=True),
        )
        require(monitor.grain >= 0 and not np.isinf(monitor.maxima).any(), "signals of the monitor")
        require((monitor.ranks > 0) & (monitor.ranks < 1), "ranks of the monitor")
        return monitor._fitted()
