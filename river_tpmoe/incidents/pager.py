"""Opens and closes incidents. A signal's *strength* is its value over its bar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_tpmoe.incidents import extremes
from river_tpmoe.incidents import signals as at
from river_tpmoe.incidents.clock import Clock
from river_tpmoe.incidents.extremes import BLOCK, MOST_BLOCKS
from river_tpmoe.incidents.signals import N_SIGNALS, widths_of
from river_tpmoe.runtime.arrays import Floats

#: Rows without an alarm at the start; fewer say too little of what is usual.
WARM_UP = 100
_HELD = 0.65  # the strength at which a signal keeps an incident open
_GOES_ON = 0.35  # that at which a row's departure prolongs a run of unusual rows
_UNEXPECTED = 4.0  # times the noise: the departure that a novel value needs, to count
_WORSE = 2.0  # times the strength at the last alarm
_ONSET = 2  # rows after an alarm, in which an incident may still be on its way to its full size

# Whether a signal gets used to incidents that are common. One of falls or repeats does not.
_ADAPTS = np.ones(N_SIGNALS, bool)
_ADAPTS[at.LOW] = _ADAPTS[at.FALL] = _ADAPTS[at.REPEATS] = False
# The most that an incident leaves in a signal's history, as a share of the bar.
_LEFT = np.where(_ADAPTS, 0.9, 0.3)
_LEFT[at.NOVEL] = np.inf


class Thresholds(NamedTuple):
    """The rarities that make an incident. `benchmarks.nab` cross-validates them."""

    high: float = 5.0
    low: float = 5.5
    novel: float = 5.5

    def of_signals(self) -> Floats:
        rarities = np.full(N_SIGNALS, self.low, float)
        rarities[at.HIGH] = rarities[at.JUMP] = self.high
        rarities[at.NOVEL] = self.novel
        rarities[[at.JUMP, at.LOW.start, at.FALL, at.REPEATS]] += 0.5  # these have heavier tails
        rarities[at.CALM] -= 1.0  # and a logarithm a lighter one
        return rarities


class Episode(NamedTuple):
    """An incident that is open."""

    reach: int  # the width of the narrowest signal that has passed its bar
    worst: float  # the strength of a single row's departure, at about the last alarm
    target: float  # of that row
    since_alarm: int = 0  # rows
    calm: int = 0  # rows since the last unusual one


class Verdict(NamedTuple):
    """Of one row."""

    strength: float  # 1 or more is an alarm
    signal: int  # the strongest
    strengths: Floats


class Pager(NamedTuple):
    """It is never changed: each row gives a new one."""

    n_rows: int = 0
    maxima: Floats = np.zeros((0, N_SIGNALS))  # of each whole block
    block: Floats = np.full(N_SIGNALS, np.nan)  # those of the rows since
    bars: Floats = np.full(N_SIGNALS, np.inf)
    is_spent: np.ndarray = np.zeros(N_SIGNALS, bool)  # whether a signal still shows an incident
    episode: Episode | None = None
    thresholds: Thresholds = Thresholds()

    @property
    def is_unusual(self) -> bool:
        """Whether the row just seen was one of an incident, and not one that may end it."""
        return self.episode is not None and not self.episode.calm

    def step(
        self, signals: Floats, grains: Floats, target: float, clock: Clock
    ) -> tuple[Verdict, Pager]:
        """The verdict on the next row, and the pager after it."""
        widths, strengths = widths_of(clock.widths), np.fmax(signals / self.bars, 0.0)
        departure = float(max(strengths[at.HIGH.start], strengths[at.LOW.start]))
        size = float(np.fmax(signals[at.HIGH.start], signals[at.LOW.start]))
        strengths[at.NOVEL] = min(strengths[at.NOVEL], max(size / _UNEXPECTED, 0.0))
        is_held = strengths >= _HELD
        is_spent = self.is_spent & is_held
        fresh = np.where(is_spent, 0.0, strengths)
        signal, episode = int(fresh.argmax()), self.episode
        strength = float(fresh[signal]) if self.n_rows >= WARM_UP else 0.0
        if episode:
            signal = max(at.HIGH.start, at.LOW.start, key=strengths.__getitem__)
            strength = departure if self._is_worse(signal, departure, target, clock) else 0.0
        if strength >= 1:
            reach = widths[(strengths if episode else fresh) >= 1].min()
            episode = Episode(int(reach), max(departure, 1.0), target)
        elif episode:
            episode = _continued(episode, strengths, departure, target, clock)
        is_spent = is_held if episode else is_spent
        maxima, block, bars = self.maxima, np.fmax(self.block, signals), self.bars
        block = np.where(is_spent | bool(episode), np.minimum(block, _LEFT * bars), block)
        if (self.n_rows + 1) % BLOCK == 0:
            maxima, block = np.vstack([maxima[1 - MOST_BLOCKS :], block]), Pager().block
            bars = extremes.bars(maxima, self.thresholds.of_signals(), grains, widths, _ADAPTS)
        after = Pager(self.n_rows + 1, maxima, block, bars, is_spent, episode, self.thresholds)
        return Verdict(strength, signal, strengths), after

    def _is_worse(self, signal: int, departure: float, target: float, clock: Clock) -> bool:
        """The target itself must have moved: a steady outage is no worse as the day gets busy."""
        assert self.episode
        _, worst, then, since_alarm, _ = self.episode
        has_moved = target > then if signal == at.HIGH.start else target < then
        is_settled = since_alarm >= min(_ONSET, clock.quiet // 2)
        return has_moved and is_settled and departure >= _WORSE * worst


def _continued(
    episode: Episode, strengths: Floats, departure: float, target: float, clock: Clock
) -> Episode | None:
    """The episode after a row without an alarm, or None if it is over."""
    widths, is_held = widths_of(clock.widths), strengths >= _HELD
    reach = int(widths[strengths >= 1].min(initial=episode.reach))
    goes_on = not episode.calm and departure >= _GOES_ON
    is_unusual = goes_on or is_held[at.SWINGS] or is_held[widths <= reach].any()
    calm = 0 if is_unusual else episode.calm + 1
    # After a long incident the expectation is on the move, and a short calm says little.
    quiet = max(clock.quiet, min(episode.since_alarm // 3, clock.day))
    if calm >= quiet and not is_held[widths < clock.widths[-1]].any():
        return None
    if episode.since_alarm < clock.quiet and departure > episode.worst:
        episode = episode._replace(worst=departure, target=target)
    return episode._replace(reach=reach, since_alarm=episode.since_alarm + 1, calm=calm)
