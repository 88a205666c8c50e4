"""Find the one or two cycles that a stream's series have in common.

A false find costs little, since a profile shrinks to nothing where it is no more than noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Records, median
from river_tpmoe.time.axis import present
from river_tpmoe.time.cycles import CYCLE, DAY, YEAR, month_cycle, new_cycle
from river_tpmoe.time.spectrum import GAP, Spectrum
from river_tpmoe.time.timing import FAINT, Rows

#: The longest period that is looked for, unless it is the calendar's.
LONGEST_PERIOD = 1008
_LONGEST_SPAN = 8192  # ticks that are looked at
_FEWEST_ROWS, _MOST_SERIES = 12, 6
_LINES = np.arange(1, 13)
# Cycles needed: to find a period at all, and to find it reliably.
_FEWEST_TURNS, _TELLING_TURNS = 11 / 6, 3.0
_EVIDENCE, _SECOND_EVIDENCE = 3.0, 8.0  # log odds, beyond the cost of naming the period
_ECHO = 1.2  # a second period within this ratio of the first may only be the first one drifting
# How far a spectral line may lie from its expected frequency, in cycles over the span.
_ASTRAY = 0.5
CALENDAR = np.array([1 / 24, 1.0, 7.0, YEAR]) * DAY
# Without dates: the year in quarters, months, weeks and days; the week in days; days and weeks in
# hours and their usual parts.
FAMILIAR = np.array([4, 12, YEAR / 7, YEAR, 7, 24, 168, 48, 336, 96, 672, 144, 1008, 288])
_FAMILIAR_BONUS = 4.0
# A cycle within a longer one stands by itself, as the day does in a week, if it is this long,
# comes this often in the other, and has this share of the power.
_SHORTEST_INNER, _FEWEST_INNER, _INNER_SHARE = 7.0, 3, 0.6
# A period is moved off a round number for this much more log likelihood, and this share of the
# whole: real seasons wobble, so a familiar one needs more.
_REFINED, _REFINED_SHARE, _REFINED_FAMILIAR = 6.0, 0.002, 0.1
_REFINED_LINES, _NEWTON_STEPS = 4, 3
_STEP = 0.15  # the longest Newton step, in cycles over the whole span
_STARTS = np.array(sorted(range(-5, 6), key=abs))  # in such steps


class Calendar(NamedTuple):
    """What ticks mean when the clock is a date: in seconds, tick 0 and a tick's length."""

    origin: float
    tick: float


class Found(NamedTuple):
    """Cycles, shortest first, and the log odds of the first that was found."""

    cycles: Records
    evidence: float


def _is_echo(first: float, second: float) -> bool:
    """Whether a second period is only what a wobble of the first leaves beside its lines."""
    return (
        second < _ECHO * first and abs(first / second - round(first / second)) < 1.0 - 1.0 / _ECHO
    )


class _Search:
    """Scores periods on the spectra of several series."""

    def __init__(self, spectra: Sequence[Spectrum], calendar: Calendar | None) -> None:
        self.spectra, self.calendar = spectra, calendar
        self._span = max(len(spectrum.ticks) for spectrum in spectra)
        self.longest = max(spectrum.watched.sum() for spectrum in spectra) / _FEWEST_TURNS
        familiar = np.round(CALENDAR / abs(calendar.tick), 6) if calendar else FAMILIAR
        self.familiar = familiar[(familiar >= 2.0) & (familiar <= self.longest)]

    def without(self, cycle: Records) -> _Search:
        return _Search([spectrum.without(cycle[0]) for spectrum in self.spectra], self.calendar)

    def cost(self, periods: Floats) -> Floats:
        """Minus the log of a period's prior."""
        return np.log(periods) - _FAMILIAR_BONUS * (
            np.abs(periods[:, None] - self.familiar) < 1e-5
        ).any(axis=1)

    def evidence(self, periods: Floats, lines: np.ndarray = _LINES) -> Floats:
        frequencies = lines / periods[:, None]
        return np.sum([s.evidence(frequencies).sum(axis=1) for s in self.spectra], axis=0)

    def gain(self, period: float, times: int) -> float:
        """The score of a multiple of `period`, whose own lines must have been taken out."""
        lines = np.arange(1, max(3 * times, len(_LINES)))
        longer = np.array([period * times])
        return float((self.evidence(longer, lines[lines % times > 0]) - self.cost(longer))[0])

    def share(self, period: float, times: int) -> float:
        """How much of the power of `period` lies in a cycle that comes `times` in it."""
        lines = np.arange(1, 4 * times + 1)
        power = np.sum([s.excess(lines / period) for s in self.spectra], axis=0)
        return float(power[times - 1 :: times].sum() / (power.sum() + 1e-300))

    def month(self) -> Found:
        """The calendar's months, if there can be such a cycle."""
        if self.calendar and abs(self.calendar.tick) <= DAY:
            cycle = month_cycle(*self.calendar)
            if cycle["period"] <= self.longest:
                frequencies = _LINES / cycle["period"]
                lines = [
                    s.evidence(frequencies, s.power_of(cycle[0], len(_LINES))) for s in self.spectra
                ]
                return Found(cycle, np.sum(lines) - math.log(cycle["period"][0]) + _FAMILIAR_BONUS)
        return Found(np.zeros(0, CYCLE), -math.inf)

    def _peak(self) -> float:
        """The period of the strongest line, which may fall between all the whole ones."""
        lowest = 1.0 / min(self.longest, LONGEST_PERIOD)
        frequencies = np.arange(lowest, 0.5, _STEP / self._span)
        return 1.0 / frequencies[np.sum([s.ratio(frequencies) for s in self.spectra], 0).argmax()]

    def best(self) -> Found:
        whole = np.arange(2.0, int(min(self.longest, LONGEST_PERIOD)) + 1)
        periods = np.concatenate([self.familiar, whole, [self._peak()]])
        scores, month = self.evidence(periods) - self.cost(periods), self.month()
        if n := len(self.familiar):  # a short peak, such as a nightly job, has all of their lines
            lines = np.arange(1, min(self.familiar.max(), LONGEST_PERIOD) // 2 + 1)
            in_full = self.evidence(self.familiar, lines) - self.cost(self.familiar)
            scores[:n] = np.maximum(scores[:n], in_full)
        scores[-1] -= max(math.log(self._span / periods[-1] ** 2), 0.0)  # rivals to a whole period
        if month.evidence > scores.max():
            return month
        if scores.max() <= _EVIDENCE:
            return Found(np.zeros(0, CYCLE), float(scores.max()))
        period, peak = float(periods[scores.argmax()]), float(periods[-1])
        astray = abs(period / peak - round(period / peak)) * self._span / period
        # Its score may be leakage from the peak.
        if astray > _ASTRAY and scores[-1] > _SECOND_EVIDENCE:
            period = peak
        return Found(new_cycle(self._refined(self._shortest(period))), float(scores.max()))

    def _shortest(self, period: float) -> float:
        """A multiple of a period has all of its lines, and so scores about as well."""
        for times in range(2, min(len(_LINES), int(period / 2)) + 1):
            if self.share(period, times) < _INNER_SHARE:
                continue
            inner = period / times
            gain = self.without(new_cycle(inner)).gain(inner, times)
            if gain + self.cost(np.array([inner]))[0] < 0.0 or self._stands_alone(inner, times):
                return self._shortest(inner)
        return period

    def _stands_alone(self, inner: float, times: int) -> bool:
        if times < _FEWEST_INNER or inner < _SHORTEST_INNER:
            return False
        return self.share(inner * times, times) >= _INNER_SHARE

    def _refined(self, period: float) -> float:
        """The nearest round period, unless Newton's method finds one that is clearly better."""
        rounded = np.append(self.familiar, round(period))
        n_lines = min(_REFINED_LINES, int(period / 2))

        def curve(frequency: float) -> Floats:
            return np.sum([s.curve(frequency, n_lines) for s in self.spectra], axis=0)

        reach = _STEP / self._span
        starts = 1.0 / period + reach * _STARTS  # gaps give a line several peaks
        lines = np.abs(starts[:, None]) * _LINES[:n_lines]
        frequency = abs(starts[np.sum([s.ratio(lines) for s in self.spectra], (0, 2)).argmax()])
        for _ in range(_NEWTON_STEPS):
            power, slope, bend = curve(frequency)
            step = -slope / bend if bend < 0.0 else math.copysign(reach, slope)
            frequency += min(max(step, -reach), reach)
            if abs(step * slope) < _REFINED:
                break
        gaps = np.abs(1.0 / rounded - [[frequency], [1.0 / period]])
        near = rounded[gaps.min(axis=0) < _STARTS.max() * reach]
        shares = np.where(np.isin(near, self.familiar), _REFINED_FAMILIAR, _REFINED_SHARE)
        margins = [curve(1.0 / p)[0] - (1.0 - s) * power for p, s in zip(near, shares, strict=True)]
        if margins and max(margins) > -_REFINED:
            return float(near[np.argmax(margins)])
        # Compare by the evidence of all lines, since one strong line that drifts can mislead.
        periods = np.append(near, max(1.0 / frequency, 2.0))
        return float(periods[np.argmax(self.evidence(periods) - _REFINED * np.isin(periods, near))])

    def with_second(self, first: Records, fixed: bool) -> Records:
        """`first`, and a multiple of it or another cycle. A multiple may take its place."""
        period, rest = float(first["period"][0]), self.without(first)
        most = 1 if first["days"] else min(int(self.longest / period), len(_LINES))
        gains = [rest.gain(period, times) for times in range(2, most + 1)]
        if gains and max(gains) > _EVIDENCE:
            times = 2 + int(np.argmax(gains))
            longer = new_cycle(period * times)
            if not (fixed or self._stands_alone(period, times)):
                return self.with_second(longer, fixed)
            return np.concatenate([first, longer])
        other = rest.best()
        if other.evidence <= _SECOND_EVIDENCE or _is_echo(period, other.cycles["period"][0]):
            return first
        return np.sort(np.concatenate([first, other.cycles]), order="period")


def _in_view(ticks: Floats) -> np.ndarray:
    ages = present(ticks) - ticks
    return (ages < _LONGEST_SPAN) & (ages > -LONGEST_PERIOD)


def is_blind(ticks: Floats, period: float) -> bool:
    """Whether a long gap or a faster rate hides the rows that showed a period from the search."""
    whole = np.unique(np.rint(ticks[_in_view(ticks)]))
    if len(whole) < 2:
        return True
    steps = np.diff(whole)
    watched = steps[steps <= GAP * median(steps)].sum()
    hidden = np.ptp(ticks) > 2.0 * watched or period > LONGEST_PERIOD
    return bool(hidden and watched < _TELLING_TURNS * period)


def _spectra(series: Sequence[tuple[Floats, Floats]]) -> list[Spectrum]:
    spectra = []
    for ticks, targets in sorted(series, key=lambda rows: -len(rows[0]))[:_MOST_SERIES]:
        near = _in_view(ticks)
        if len(np.unique(np.rint(ticks[near]))) >= _FEWEST_ROWS:
            spectra.append(Spectrum.of(ticks[near], targets[near]))
    return spectra


@np.errstate(all="ignore")
def find_cycles(
    series: Sequence[tuple[Floats, Floats]], calendar: Calendar | None, known: float = 0.0
) -> Found:
    """The cycles of some series, each given as ticks and targets. One period may be `known`."""
    spectra = _spectra(series)
    found = Found(new_cycle(known) if known else np.zeros(0, CYCLE), 0.0)
    if not spectra:
        return found
    search = _Search(spectra, calendar)
    found = found if known else search.best()
    if found.evidence <= _EVIDENCE and not known:
        return Found(np.zeros(0, CYCLE), 0.0)
    return found._replace(cycles=search.with_second(found.cycles, fixed=bool(known)))


def in_series(series: Sequence[Rows], calendar: Calendar | None, known: float = 0.0) -> Found:
    """`find_cycles`, on the rows that have weight enough."""
    heavy = [own.take(own.weights >= FAINT) for own in series]
    return find_cycles(
        [(own.ticks, own.targets) for own in heavy if len(own.ticks)], calendar, known
    )
