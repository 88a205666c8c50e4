"""Find the period of a stream from its spectrum.

A season puts sharp lines at the multiples of its frequency, while drift and noise give a smooth
background. Each candidate period is scored by how far its lines stand above that background. A
false find costs little, since the experts sample the season's variance and can shrink it away.
"""

from __future__ import annotations

import numpy as np

from river_tpmoe.model import Floats

_FEWEST_POINTS = 16
_MOST_LINES = 12
_EVIDENCE = 3.0


def _line_evidence(changes: Floats, size: int) -> Floats:
    """At each of `size` frequencies in [0, 1), the log odds of a line against none."""
    power = np.abs(np.fft.rfft(changes, size)) ** 2 + 1e-300
    # The background is a median within bands that are each some 16 independent frequencies wide.
    width = min(16 * size // len(changes), len(power))
    n_bands = len(power) // width
    bands = np.sort(power[: n_bands * width].reshape(n_bands, width))[:, width // 2]
    centres = (np.arange(n_bands) + 0.5) * width
    ratio = power / np.exp(np.interp(np.arange(len(power)), centres, np.log(bands / np.log(2))))
    # The background is itself an estimate, so the ratio has an F law, not an exponential one.
    odds = (1.0 + ratio / 8.0) ** 9 / (20.0 * (1.0 + ratio / 160.0) ** 9)
    return np.log(0.5 + 0.5 * odds)


def find_periods(ticks: Floats, targets: Floats, unit: float, known: int) -> tuple[int, int]:
    """The period in ticks and a longer one that it divides; 0 where there is none."""
    recent = ticks > ticks[-1] - 4096
    ticks, targets = ticks[recent] - ticks[recent][0], targets[recent]
    if len(ticks) < _FEWEST_POINTS:
        return known, 0
    steps = np.diff(targets) / unit
    steps -= np.median(steps)
    reach = 2.0 * np.quantile(np.abs(steps), 0.9, method="higher")
    changes = np.zeros(int(ticks[-1]))
    changes[ticks[1:].astype(int) - 1] = np.clip(steps / (reach or 1.0), -1.0, 1.0)
    size = 4 << (len(changes) - 1).bit_length()
    evidence = _line_evidence(changes - changes.mean(), size)
    periods = np.arange(2, min(len(changes) * 6 // 11, 1008) + 1)

    def score(candidates: np.ndarray, harmonics: np.ndarray) -> Floats:
        frequencies = harmonics / candidates[:, None]
        lines = evidence[np.rint(np.minimum(frequencies, 0.5) * size).astype(int)]
        return np.where(frequencies <= 0.5, lines, 0.0).sum(axis=1) - np.log(candidates)

    period = known
    if not known:
        scores = score(periods, np.arange(1, _MOST_LINES + 1))
        period = int(periods[scores.argmax()]) if scores.max() > _EVIDENCE else 0
    if not period:
        return 0, 0
    best, long_period = _EVIDENCE, 0
    for multiple in range(2, min(periods[-1] // period, 12) + 1):
        harmonics = np.arange(1, 3 * multiple)
        gain = score(np.array([multiple * period]), harmonics[harmonics % multiple > 0])[0]
        if gain > best:
            best, long_period = gain, multiple * period
    return period, long_period
