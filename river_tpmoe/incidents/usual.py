"""What to expect of a row, and how much noise, judging by the same time of earlier days and weeks.

Each period gives the median of its last five turns at the row's time. A turn is first scaled to the
level of the last three days. All of these are medians, so an incident of under a day and a half
moves none of them, and a longer one becomes the usual.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from river_tpmoe.incidents import history
from river_tpmoe.incidents.clock import Clock
from river_tpmoe.incidents.history import EXPECTED, PLACE, TARGET, WHOLE
from river_tpmoe.inputs.features import LARGEST
from river_tpmoe.runtime.arrays import Floats, median
from river_tpmoe.time.axis import present
from river_tpmoe.time.cycles import DAY

TURNS = np.arange(1.0, 6.0)
_LEVEL_DAYS, _LEVEL_ROWS = 3, 128  # the level is measured on at most so many rows of these days
_NOISE_DAYS, _HOURS = 28, 24
_LARGE = 4.0  # times the noise: a residual counts as no more in it, and is remembered as a peak
_POOLED, _LEAST_NOISE = 2.0, 0.15  # days of the whole day's noise in an hour's; its least share
_BULK = 0.97  # the quantile at which residuals are capped, for a first estimate of the noise
# A rise may come an hour early or late, as when the clocks change. This share of it is noise.
_MISTIMED = 0.25
_ROUNDING = 1e-12  # relative differences below this come from arithmetic
_TINY = 1e-305


def smaller(a: Floats | float, b: Floats | float) -> Floats:
    """The one that is nearer to 0, or 0 if their signs differ."""
    return np.minimum(np.maximum(a, np.minimum(b, 0.0)), np.maximum(b, 0.0))


def _within(values: Floats, limit: float) -> Floats:
    """As `np.clip`, which takes several times as long on a few values."""
    return np.minimum(np.maximum(values, -limit), limit)


def _grain(targets: Floats) -> float:
    """The least difference that means anything: the error of rounding to the smallest step.

    That of whole numbers is 1, even if a flat metric has so far only made larger ones.
    """
    steps = np.abs(np.diff(targets))
    least = 0.25 * steps[steps > 0].min() if steps.any() else 0.0
    least = least if (steps % 1).any() else min(least, 0.25)
    return float(least + _ROUNDING * abs(median(targets)) + _TINY)


def _medians(values: Floats) -> Floats:
    """Along the last axis, of those that are not NaN."""
    ordered, n = np.sort(values), np.count_nonzero(values == values, axis=-1, keepdims=True)
    return np.take_along_axis(ordered, np.concatenate([n - 1, n], -1) // 2, -1).mean(axis=-1)


def _noise(sizes: Floats, hours: np.ndarray, n_hours: int, day: int) -> Floats:
    """The winsorised mean of some absolute residuals, for each hour and then for the whole day."""
    highest = np.partition(sizes, at := int(_BULK * (len(sizes) - 1)))[at] or math.inf
    noise = np.full(n_hours, np.minimum(sizes, highest).mean())
    smoothing, pooled = _smoothing(n_hours), _POOLED * max(day / _HOURS, 1.0)
    counts = smoothing @ np.bincount(hours, minlength=n_hours)
    for _ in range(2):
        sums = smoothing @ np.bincount(hours, np.minimum(sizes, _LARGE * noise[hours]), n_hours)
        overall = sums.sum() / counts.sum()
        noise = np.maximum((sums + pooled * overall) / (counts + pooled), _LEAST_NOISE * overall)
    return np.append(noise, overall)


@functools.cache
def _smoothing(n_hours: int) -> Floats:
    """An hour counts in full, and each of its neighbours half."""
    own = np.eye(n_hours)
    return own + (np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0)) / 2


@functools.lru_cache(64)
def _months_back(day: int) -> list[float]:
    """The lags of one, two and half a month, with days counted from the start and from the end."""
    date = np.datetime64(day, "D")
    starts = (date.astype("M8[M]") + np.arange(1, -3, -1)).astype("M8[D]").astype(int).tolist()
    days = ([starts[i] - starts[i + 1], starts[i] - starts[i + 2], 15] for i in (1, 0))
    return [DAY * lag for lags in days for lag in lags]


class Usual:
    """Fitted to a history of at least one row, and never changed."""

    def __init__(self, rows: Floats, clock: Clock) -> None:
        self.clock, self._now = clock, present(rows[PLACE])
        ordered, gaps = history.in_order(rows, clock.tick)
        after = np.flatnonzero(gaps) + 1  # a NaN in each gap keeps it from being bridged
        places = ordered[PLACE]
        self._places = np.insert(places, after, (places[after - 1] + places[after]) / 2)
        self._targets = np.insert(ordered[TARGET], after, np.nan)
        self._periods = np.array([period for period in clock.periods if period]).reshape(-1, 1)
        self._nearby = np.array([0.0, -3600.0, 3600.0]).reshape(3, 1, 1) * clock.is_dated
        self._fit_level(rows[:, -min(_LEVEL_DAYS * clock.day, WHOLE) :])
        n_rows = min(_NOISE_DAYS * clock.day, WHOLE, math.ceil(0.75 * rows.shape[1]))
        self._fit_noise(rows[:, -n_rows:])
        residuals = ordered[TARGET] - ordered[EXPECTED]
        is_peak = np.abs(residuals) > _LARGE * self._noise[0, self._hour(places)] + self.grain
        self._peak_places, self._peaks = places[is_peak], residuals[is_peak]

    def _targets_at(self, places: Floats) -> Floats:
        return np.interp(places, self._places, self._targets, np.nan, np.nan)

    def _fit_level(self, rows: Floats) -> None:
        """A turn is scaled by a factor if it is a positive quantity, and otherwise shifted."""
        places, now = rows[[PLACE, TARGET], :: math.ceil(rows.shape[1] / _LEVEL_ROWS)]
        then = self._targets_at(places - (self._periods * TURNS)[..., None])
        is_known = 3 * np.count_nonzero(then == then, axis=-1) >= len(now)
        scales = (now.min() >= 0) & ~(then < 0).any(axis=-1) & (_medians(then) > 0)
        factors = _medians(now / np.where(then > 0, then, np.nan))
        self._level = float(median(now))
        self._factors = np.where(is_known & scales & np.isfinite(factors), factors, 1.0)
        self._shifts = np.where(is_known & ~scales, _medians(now - then), 0.0)

    def _fit_noise(self, rows: Floats) -> None:
        clock, targets = self.clock, rows[TARGET]
        self._n_hours = max(round(min(clock.season / clock.tick, _HOURS)), 1)
        hours, self.grain = self._hour(rows[PLACE]), _grain(targets)

        def noise(residuals: Floats) -> list[Floats]:
            return [_noise(sizes, hours, self._n_hours, clock.day) for sizes in np.abs(residuals)]

        plain = noise(self._residuals(*rows[1:]))
        #: The mean absolute residual, over the whole day and in its noisiest hour.
        self.noise, self.most_noise = float(plain[0][-1]), float(plain[0].max())
        is_positive = np.count_nonzero(targets < 0) <= 0.02 * len(targets)
        self._knee = (self.noise + self.grain) / 2 if is_positive else 0.0
        self._noise = np.array(plain + noise(self._residuals(*self._logarithms(rows[1:]))))
        bends = np.abs(np.diff(targets, 2))
        #: The typical size of a second difference, which leaves out a trend or a slow season.
        self.roughness = float(median(bends)) if len(bends) else 0.0

    def _hour(self, places: Floats | float) -> np.ndarray:
        season = self.clock.season or 1.0
        return np.asarray(places % season / season * self._n_hours + 1e-6, int) % self._n_hours

    def _logarithms(self, values: Floats) -> Floats:
        """A fall is measured as a ratio, down to about the size of the noise."""
        return np.arcsinh(_within(values / self._knee, 1e300)) if self._knee else values

    @staticmethod
    def _residuals(target: Floats, expected: Floats, predicted: Floats) -> Floats:
        return np.array([target - expected, smaller(target - expected, target - predicted)])

    def candidates(self, place: float, predicted: float) -> Floats:
        """The level, and then what each of the clock's periods expects, or NaN if there is none.

        The three rows are for that place, an hour before, and an hour after. A single turn may
        have held an incident, so it counts only as far as the `predicted` value bears it out.
        """
        ahead = (place + self._nearby - self._now) % self._periods
        turns = self._targets_at(self._now + ahead - self._periods * TURNS)
        found = []
        for scaled in map(iter, (turns * self._factors + self._shifts).tolist()):
            medians = [shorter := self._level]  # it stands in for missing turns, and breaks a tie
            for period in self.clock.periods:
                known = [value for value in next(scaled) if abs(value) <= LARGEST] if period else []
                if len(known) == 1:
                    known.append(predicted if predicted == predicted else shorter)
                shorter = sorted(known if len(known) % 2 else [*known, shorter])[len(known) // 2]
                medians.append(shorter if period else math.nan)
            found.append(medians)
        return np.array(found)

    def departures(self, row: Floats, slope: float) -> Floats:
        """A row's residual and the part that the regressor missed too, plain and as logarithms.

        Each is over the noise at that time, and is 0 for a peak that recurs. `slope` is the
        expected change in an hour.
        """
        place, target, expected, _ = row.tolist()
        values = np.array([row[1:], self._logarithms(row[1:])]).T
        unit = math.hypot(self._knee, expected) if self._knee else 1.0
        units = np.array([1.0, 1.0, unit, unit])
        noise = self._noise[:, self._hour(place)] + self.grain / units
        noise = np.hypot(noise, _MISTIMED * slope / units)
        news = max(1 - 2 * self._recurring(place, target - expected), 0.0)
        return _within(self._residuals(*values).T.ravel() / noise, 1e9) * news

    def _recurring(self, place: float, residual: float) -> float:
        """The share of a residual that also came at this time of the last two turns of a cycle.

        One that was there half a turn ago as well is no peak, but a shift.
        """
        clock = self.clock
        if not (residual and len(self._peaks)):
            return 0.0
        lags = [turns * period for period in clock.periods if period for turns in (1, 2, 0.5)]
        if clock.is_dated and abs(place) < 1e12:
            lags += _months_back(int(place // DAY))
        then, slack = place - np.array(lags), clock.tick * (0.5 + clock.day // 72)
        firsts, ends = np.searchsorted(self._peak_places, [then - slack, then + slack]).tolist()

        def share(i: int) -> float:
            return float((self._peaks[firsts[i] : ends[i]] / residual).max(initial=0.0))

        # A rise in a weekly or monthly cycle is believed at its second turn.
        is_young = (residual > 0) & (then < self._places[0]) & (np.array(lags) >= 14 * DAY)
        shares = (
            share(i) if is_young[i + 1] else min(share(i), share(i + 1))
            for i in range(0, len(lags), 3)
            if ends[i] > firsts[i] and not share(i + 2)
        )
        return max(shares, default=0.0)
