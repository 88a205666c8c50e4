"""Decides whether a row starts an incident, and keeps what that takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.arrays import Floats
from river_tpmoe.checkpoint.arrays import Arrays, read, require
from river_tpmoe.incidents import signals, streaks
from river_tpmoe.incidents.extremes import BLOCK, MOST_BLOCKS, Extremes, extremes_of, overshoot
from river_tpmoe.incidents.signals import SIGNAL_WIDTHS

#: The names of a watch's arrays in a checkpoint start with this.
PREFIX = "watch."
_TARGETS = 4096  # kept, to look for a shape in
_ERRORS = 2048  # kept, to rank an error among
#: Rows without an alarm at the start; fewer say too little of what is usual.
WARM_UP = 100
#: Rows without evidence that end an incident: the longest signal has then forgotten it.
QUIET = signals.WIDTHS[-1]


class Bars(NamedTuple):
    """The rarities that make an incident. `benchmarks.nab` cross-validates them."""

    alone: float = 5.5  # noise has some twenty signals to pass it with, and must seldom do so
    in_a_streak: float = 3.6  # about twice in the history that is kept
    streak: float = 5.0  # which steady noise then all but never adds


_BARS = Bars()


class Evidence(NamedTuple):
    """What speaks for an incident at one row. All but the last are rarities."""

    unrest: float  # of the rarest such signal
    large_errors: float  # of their streak
    stillness: float
    small_errors: float
    overshoot: float

    def strength(self, bars: Bars = _BARS) -> float:
        """1 or more for a very rare signal, a rare one during a streak, or a vast error."""
        return max(
            max(self.unrest, self.stillness) / bars.alone,
            min(self.unrest / bars.in_a_streak, self.large_errors / bars.streak),
            min(self.stillness / bars.in_a_streak, self.small_errors / bars.streak),
            self.overshoot,
        )


class Watch(NamedTuple):
    """All that has been seen. It is never changed: each row gives a new one."""

    n_rows: int = 0
    quiet: int = 0  # rows for which the last incident still lasts
    grain: float = 0.0  # of the targets, when the last block ended
    targets: Floats = np.zeros(0)
    errors: Floats = np.zeros(0)  # absolute
    ranks: Floats = np.full(streaks.SPAN, 0.5)  # of the latest errors, each in its own time
    maxima: Floats = np.full((1, len(SIGNAL_WIDTHS)), np.nan)  # by block; the last is still open
    extremes: tuple[Extremes, ...] = (Extremes([], np.zeros(0)),) * len(SIGNAL_WIDTHS)  # derived

    def evidence(self, target: float, prediction: float) -> Evidence:
        """That at the next row, whether or not the watch is quiet."""
        return self._see(target, prediction)[0]

    def step(self, target: float, prediction: float) -> tuple[float, Watch]:
        """The next row's score, 0.5 or more if it starts an incident, and the watch after it."""
        evidence, watch = self._see(target, prediction)
        strength = evidence.strength() if self.n_rows >= WARM_UP else 0.0
        watch = watch._replace(quiet=QUIET if strength >= 1 else max(self.quiet - 1, 0))
        score = 0.0 if self.quiet else strength / (1 + strength)
        return score, watch if watch.n_rows % BLOCK else watch._with_new_block()

    def after(self, target: float, prediction: float) -> Watch:
        """The watch that has seen the next row."""
        return self.step(target, prediction)[1]

    def _see(self, target: float, prediction: float) -> tuple[Evidence, Watch]:
        """The evidence at the next row, and a watch with that row in its arrays."""
        targets = np.append(self.targets[1 - _TARGETS :], target)
        errors = np.append(self.errors[1 - _ERRORS :], abs(target - prediction))
        ranks = np.append(self.ranks[1:], streaks.rank(errors))
        unrest, stillness = signals.measure(targets, errors, self.grain)
        if self.quiet:  # the model's getting used to a new level does not end the incident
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

    def _with_new_block(self) -> Watch:
        maxima = np.concatenate([self.maxima[-MOST_BLOCKS:], Watch().maxima])
        # While a sensor is stuck, a grain that fell would make it seem calmer still.
        grain = signals.grain_of(self.targets) if np.ptp(self.targets[-BLOCK - 1 :]) else self.grain
        return self._replace(maxima=maxima, grain=grain)._fitted()

    def _fitted(self) -> Watch:
        columns = zip(self.maxima[:-1].T, SIGNAL_WIDTHS, strict=True)
        n_blocks = self.n_rows // BLOCK
        return self._replace(extremes=tuple(extremes_of(*one, n_blocks) for one in columns))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The whole state."""
        stored = {name: value for name, value in self._asdict().items() if name != "extremes"}
        return {PREFIX + name: np.asarray(value) for name, value in stored.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Watch:
        """Undo `to_arrays`. Arrays that it cannot have given raise `ValueError` or `KeyError`."""
        n_rows, quiet = (int(read(arrays, PREFIX + name, "i")) for name in ("n_rows", "quiet"))
        require(n_rows >= 0 and 0 <= quiet <= QUIET, "counts of the watch")
        shape = min(n_rows // BLOCK, MOST_BLOCKS) + 1, len(SIGNAL_WIDTHS)
        watch = cls(
            n_rows,
            quiet,
            float(read(arrays, PREFIX + "grain", "f")),
            read(arrays, PREFIX + "targets", "f", min(n_rows, _TARGETS)),
            read(arrays, PREFIX + "errors", "f", min(n_rows, _ERRORS)),
            read(arrays, PREFIX + "ranks", "f", streaks.SPAN),
            read(arrays, PREFIX + "maxima", "f", *shape, gaps=True),
        )
        require(watch.grain >= 0 and not np.isinf(watch.maxima).any(), "signals of the watch")
        require((watch.ranks > 0) & (watch.ranks < 1), "ranks of the watch")
        return watch._fitted()
