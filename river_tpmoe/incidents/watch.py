"""Decides whether a row starts an incident, and keeps what that takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.incidents import signals, streaks
from river_tpmoe.incidents.extremes import BLOCK, MOST_BLOCKS, Extremes, extremes_of
from river_tpmoe.incidents.signals import SIGNAL_WIDTHS
from river_tpmoe.model import Floats
from river_tpmoe.stream.stored_arrays import Arrays, read, require

#: The names of a watch's arrays in a checkpoint start with this.
PREFIX = "watch."
_TARGETS = 4096  # kept, to look for a shape in
_ERRORS = 2048  # kept, to rank an error among
_WARM_UP = 100  # rows; fewer say too little of what is usual
_QUIET = 64  # rows without evidence that end an incident: the longest signal has then forgotten it
# Rarities. Noise has some twenty signals to pass the first with, and must do so very seldom.
_RARE_ALONE = 5.5
_RARE_IN_A_STREAK = 3.8
_RARE_STREAK = 4.5


class Evidence(NamedTuple):
    """The rarities at one row, for unrest or for stillness."""

    signal: float  # of the rarest
    streak: float  # of large errors for unrest, and of small ones for stillness

    @property
    def strength(self) -> float:
        """1 or more for an incident: a very rare signal, or a rare one during a streak."""
        in_a_streak = min(self.signal / _RARE_IN_A_STREAK, self.streak / _RARE_STREAK)
        return max(self.signal / _RARE_ALONE, in_a_streak)


def _evidence(rarities: list[float], ranks: Floats) -> Evidence:
    rarest = max(rarities)
    return Evidence(rarest, streaks.rarity(ranks) if rarest else 0.0)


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

    def score(self, target: float, prediction: float) -> float:
        """From 0 to 1 for the next row; 0.5 or more if it starts an incident."""
        if self.quiet or self.n_rows < _WARM_UP:
            return 0.0
        strength = max(side.strength for side in self._see(target, prediction)[0])
        return strength / (1 + strength)

    def after(self, target: float, prediction: float) -> Watch:
        """The watch that has seen the next row."""
        evidence, watch = self._see(target, prediction)
        is_incident = self.n_rows >= _WARM_UP and any(side.strength >= 1 for side in evidence)
        watch = watch._replace(quiet=_QUIET if is_incident else max(self.quiet - 1, 0))
        return watch if watch.n_rows % BLOCK else watch._with_new_block()

    def _see(self, target: float, prediction: float) -> tuple[list[Evidence], Watch]:
        """The evidence at the next row, and a watch with that row in its arrays."""
        targets = np.append(self.targets[1 - _TARGETS :], target)
        errors = np.append(self.errors[1 - _ERRORS :], abs(target - prediction))
        ranks = np.append(self.ranks[1:], streaks.rank(errors))
        unrest, stillness = signals.measure(targets, errors, self.grain)
        both = unrest + stillness
        rarities = [past.rarity(now) for past, now in zip(self.extremes, both, strict=True)]
        evidence = [
            _evidence(rarities[: len(unrest)], ranks),
            _evidence(rarities[len(unrest) :], 1 - ranks),
        ]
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
        require(n_rows >= 0 and 0 <= quiet <= _QUIET, "counts of the watch")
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
