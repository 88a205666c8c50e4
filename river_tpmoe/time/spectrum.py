"""The evidence for a cycle in one series.

A season puts sharp lines at the multiples of its frequency, while drift and noise give a smooth
background. A line's evidence is how far it stands above that background.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Record, median
from river_tpmoe.time.cycles import phase

_BAND = 16  # independent frequencies, over which the background is a median
_STRONG = 20.0  # the prior has a line this many times as strong as the background
_PADDING = 4  # frequencies for each independent one
GAP = 8.0  # usual steps, beyond which a series was not being watched
# The changes of a random walk with noise have the spectrum 1 + k (1 - cos w), for one of these k.
_NOISINESS = np.array([0.0, 1.0, 4.0, 20.0, 200.0])
_FINER, _SWEEPS = 16, 4  # cells to a tick and steps of descent, to fit a period that is not whole
_SAMPLED = 256  # frequencies, on which k is chosen


def _background(power: Floats, width: int) -> Floats:
    """The spectrum of a random walk with noise, corrected by a median in bands of this width."""
    rise = 1.0 - np.cos(np.linspace(0.0, np.pi, len(power)))
    some = slice(_PADDING, None, max(len(power) // _SAMPLED, 1))
    misfits = np.log(power[some] / (1.0 + _NOISINESS[:, None] * rise[some])).var(axis=1)
    shape = 1.0 + _NOISINESS[misfits.argmin()] * rise
    n_bands = len(power) // width
    bands = np.sort((power / shape)[: n_bands * width].reshape(n_bands, width))[:, width // 2]
    centres = (np.arange(n_bands) + 0.5) * width
    return shape * np.exp(np.interp(np.arange(len(power)), centres, np.log(bands / np.log(2.0))))


class Spectrum:
    """That of a series' changes from one whole tick to the next, where it was `watched`."""

    def __init__(self, ticks: Floats, changes: Floats, watched: np.ndarray) -> None:
        self.ticks, self.watched = ticks, watched
        self.changes = (changes - changes[watched].mean()) * watched
        self._size = _PADDING << (len(changes) - 1).bit_length()
        power = np.abs(np.fft.rfft(self.changes, self._size)) ** 2 + 1e-300
        self._power = power
        width = _BAND * self._size // int(watched.sum())
        self._background = _background(power, min(width, len(power)))

    @classmethod
    def of(cls, ticks: Floats, targets: Floats) -> Spectrum:
        """From rows in any order. Those at one tick are averaged, and gaps are bridged."""
        whole = np.rint(ticks)
        cells = (whole - whole.min()).astype(int)
        counts = np.bincount(cells)
        seen = np.flatnonzero(counts)
        times, means = (np.bincount(cells, v)[seen] / counts[seen] for v in (ticks, targets))
        grid = whole.min() + np.arange(len(counts))
        changes = np.diff(np.interp(grid, times, means))
        changes -= median(changes[seen[1:] - 1])
        # Outliers must not drown the lines, but a sawtooth's lines are all in its one large change.
        usual = np.sort(np.abs(changes[seen[1:] - 1]))[math.ceil(0.9 * (len(seen) - 2))]
        steps = np.diff(seen)
        watched = np.repeat(steps <= GAP * median(steps), steps)
        usual = usual or np.abs(changes).max() or 1.0
        changes = np.arcsinh(np.clip(changes / usual, -1e3, 1e3))
        kept = slice(watched.argmax(), len(watched) - watched[::-1].argmax())
        return cls(grid[1:][kept], changes[kept], watched[kept])

    def _places(self, frequencies: Floats) -> np.ndarray:
        return np.rint(np.minimum(frequencies, 0.5) * self._size).astype(int)

    def excess(self, frequencies: Floats) -> Floats:
        """The power above the background, in cycles a tick. There is none beyond 1/2."""
        places = self._places(frequencies)
        excess = np.maximum(self._power[places] - self._background[places], 0.0)
        return excess * (frequencies <= 0.5)

    def ratio(self, frequencies: Floats) -> Floats:
        """The power over the background."""
        places = self._places(frequencies)
        return self._power[places] / self._background[places]

    def evidence(self, frequencies: Floats, power: Floats | None = None) -> Floats:
        """The log odds of a line that is there half of the time, against none."""
        ratio = self.ratio(frequencies)
        if power is not None:
            ratio = power / self._background[self._places(frequencies)]
        # The background is itself an estimate, so the ratio has an F law, not an exponential one.
        dof = _BAND / 2
        odds = ((dof + ratio) / (dof + ratio / _STRONG)) ** (dof + 1.0) / _STRONG
        return np.log(0.5 + 0.5 * odds) * (frequencies <= 0.5)

    def _turned(self, phases: Floats, n_lines: int) -> np.ndarray:
        """The changes, turned back by each of the first multiples of `phases`."""
        turn = np.exp(-2j * np.pi * phases)
        return np.cumprod(np.broadcast_to(turn, (n_lines, len(turn))), axis=0) * self.changes

    def power_of(self, cycle: Record, n_lines: int) -> Floats:
        """At the first lines of a cycle whose turns may be unequal."""
        return np.abs(self._turned(phase(cycle, self.ticks), n_lines).sum(axis=1)) ** 2

    def curve(self, frequency: float, n_lines: int) -> Floats:
        """The first lines' power over their background, and its two derivatives in `frequency`."""
        lines = np.arange(1.0, n_lines + 1)
        centred = self.ticks - self.ticks.mean()
        turned = self._turned(frequency * centred, n_lines)
        a, b, c = ((turned * centred**k).sum(axis=1) for k in range(3))
        rate = 2.0 * np.pi * lines
        slope, bend = 2.0 * (a.conj() * b).imag, 2.0 * (np.abs(b) ** 2 - (a.conj() * c).real)
        terms = np.array([np.abs(a) ** 2, rate * slope, rate**2 * bend])
        return (terms / self._background[self._places(frequency * lines)]).sum(axis=1)

    def without(self, cycle: Record) -> Spectrum:
        """With the lines of `cycle` taken out, and all that leaks from them."""
        knots, rest = int(cycle["knots"]), self.changes
        whole = cycle["period"] == knots or cycle["days"]
        n = knots if whole else _FINER * knots
        cells = np.rint(phase(cycle, self.ticks) * n).astype(int) % n
        if whole:
            means = np.bincount(cells, rest) / np.maximum(np.bincount(cells, self.watched), 1)
            return Spectrum(self.ticks, rest - means[cells], self.watched)
        # Means would take the lines beyond 1/2 too, and with those of 3.5 the whole of a week.
        for _ in range(_SWEEPS):
            lines = np.fft.rfft(np.bincount(cells, rest, n))[: int(cycle["period"] / 2) + 1]
            fit = np.fft.irfft(lines, n)[cells] * self.watched
            rest = rest - fit * (fit @ rest / (fit @ fit + 1e-300))
        return Spectrum(self.ticks, rest, self.watched)
