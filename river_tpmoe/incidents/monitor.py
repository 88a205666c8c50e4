"""Takes a row from what was expected of it to a score, and keeps the latest incident."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.incidents import history, spans
from river_tpmoe.incidents.clock import WIDEST, Clock, Form
from river_tpmoe.incidents.history import EXPECTED, PREDICTED, TARGET, WHOLE, Reading
from river_tpmoe.incidents.pager import Pager
from river_tpmoe.incidents.signals import N_SIGNALS, grains, measure
from river_tpmoe.incidents.spans import Span
from river_tpmoe.incidents.usual import Usual, smaller
from river_tpmoe.runtime.arrays import Floats

_MEMORY_DAYS = 14  # of the periods' errors, and of the level before a long incident
_SHORTEST_FIT, _LONGEST_FIT = 16, 64  # rows for which a fit lasts, which is otherwise half a day
_HANDICAP = 0.05  # the share of the noise by which a period must beat the level, to be used
_RETURNED = 0.25  # a row is back at a former level if that leaves this share of its residual
_LARGEST_STRENGTH = 1e6  # keeps a score below 1


class Monitor(NamedTuple):
    """All that has been seen. It is never changed: each row gives a new one."""

    clock: Clock = Clock()
    rows: Floats = np.zeros((4, 0))  # see `history`
    n_unfitted: int = 0  # the latest of them, which `usual` lacks
    losses: Floats = np.zeros(5)  # of `usual`'s candidates
    departures: Floats = np.zeros((4, WIDEST))
    pager: Pager = Pager()
    span: Span | None = None
    form: Form = Form.UNKNOWN  # of the user's times
    offset: float = 0.0  # of the latest row's zone
    # Not stored:
    usual: Usual | None = None
    signals: Floats = np.full(N_SIGNALS, np.nan)  # of the row just seen

    @np.errstate(all="ignore")
    def step(self, reading: Reading, clock: Clock) -> tuple[float, Monitor]:
        """The next row's score, 0.5 or more if it is an alarm, and the monitor after it."""
        strength, after = self._fitted_if_due(clock)._see(reading)
        if after.pager.is_unusual and (returned := self._returned(reading, after)):
            strength, after = returned._see(reading)
        strength = min(strength, _LARGEST_STRENGTH)
        return strength / (1 + strength), after

    def on_clock(self, clock: Clock, times: Floats, has_features: bool) -> Monitor:
        """The monitor that has seen the same rows by another clock.

        `times` has the time and the offset of each of the latest rows. Any others lie a tick apart.
        """
        rows = self.rows[[TARGET, PREDICTED], -WHOLE:].T.tolist()
        monitor = Monitor(clock, pager=Pager(self.pager.n_rows - len(rows)), form=self.form)
        for age, (target, predicted) in zip(range(len(rows), 0, -1), rows, strict=True):
            time, offset = times[-min(age, len(times))].tolist()
            place = clock.place(time, offset) - clock.tick * max(age - len(times), 0)
            reading = Reading(clock.time(place, offset), offset, target, predicted, has_features)
            monitor = monitor.step(reading, clock)[1]
        return monitor

    @np.errstate(all="ignore")
    def fitted(self) -> Monitor:
        """With `usual`."""
        rows = self.rows[:, : self.rows.shape[1] - self.n_unfitted]
        return self._replace(usual=Usual(rows, self.clock) if rows.size else None)

    def _fitted_if_due(self, clock: Clock) -> Monitor:
        lasts = min(max(clock.day // 2, _SHORTEST_FIT), _LONGEST_FIT, self.rows.shape[1] // 4)
        if self.n_unfitted < lasts:
            return self
        rows = history.thinned(self.rows, clock)
        return self._replace(clock=clock, rows=rows, n_unfitted=0).fitted()

    @np.errstate(all="ignore")
    def expected(self, place: float) -> float:
        """Judging by the time alone."""
        if not self.usual:
            return float(self.rows[TARGET, -1])
        candidates = self.usual.candidates(place, math.nan)[0]
        return float(candidates[self._best(candidates)])

    def _best(self, candidates: Floats) -> int:
        return int(np.where(np.isnan(candidates), np.inf, self.losses).argmin())

    def _expect(self, usual: Usual, place: float, reading: Reading) -> tuple[float, float, Floats]:
        """A row's expected value, the change expected in an hour, and the losses after the row."""
        clock, predicted = self.clock, reading.predicted
        candidates = usual.candidates(place, predicted)
        expected, earlier, later = candidates[:, self._best(candidates[0])].tolist()
        errors = np.abs(reading.target - np.where(np.isnan(candidates[0]), expected, candidates[0]))
        errors[1:] += _HANDICAP * usual.noise
        losses = self.losses * (1 - 1 / (_MEMORY_DAYS * clock.day)) + (errors - errors.min())
        is_informed = reading.has_features and not math.isnan(predicted)
        if is_informed and not history.follows_a_gap(self.rows, place, clock):
            # Only the regressor knows the features. Take back what it has followed of an incident.
            residual = self.rows[TARGET, -1] - self.rows[EXPECTED, -1]
            expected = predicted - float(smaller(predicted - expected, residual))
        return expected, (later - earlier) / 2, losses

    def _see(self, reading: Reading) -> tuple[float, Monitor]:
        clock, target = self.clock, reading.target
        place = clock.place(reading.time, reading.offset)
        usual = self.usual or Usual(np.array([[place], [target], [target], [target]]), clock)
        expected, slope, losses = self._expect(usual, place, reading)
        predicted = expected if math.isnan(reading.predicted) else reading.predicted
        row = np.array([place, target, expected, predicted])
        rows = np.concatenate([self.rows, row[:, None]], axis=1)
        latest = usual.departures(row, slope)
        departures = np.concatenate([self.departures[:, 1:], latest[:, None]], axis=1)
        signals = measure(rows[TARGET], departures, usual)
        verdict, pager = self.pager.step(signals, grains(usual), target, clock)
        span = self.span
        if verdict.strength >= 1:
            reason, n_rows = spans.onset(verdict.signal, signals, departures[0], clock)
            if span and self.pager.is_unusual:
                span = span._replace(reason=reason)
            else:
                span = spans.opened(reason, n_rows, span, rows, reading, pager.n_rows, clock)
        if span and (pager.episode or self.pager.episode):
            span = span.after(reading, expected, signals, verdict, pager)
        n_unfitted, kept = self.n_unfitted + 1, (self.form, reading.offset, self.usual, signals)
        after = Monitor(clock, rows, n_unfitted, losses, departures, pager, span, *kept)
        return verdict.strength, after

    def _returned(self, reading: Reading, after: Monitor) -> Monitor | None:
        """If the row is back where it was before a long incident, the monitor without that one.

        The incident's level had become the usual, so the recovery looks like another incident.
        """
        span, day = self.span, self.clock.day
        if not span or 2 * (span.last_row - span.first_row) < day:
            return None
        place, target, expected, _ = after.rows[:, -1].tolist()
        n_rows = self.pager.n_rows - span.first_row
        opposite = "low" if target > expected else "high"
        if span.reason != opposite or n_rows >= min(_MEMORY_DAYS * day, WHOLE, self.rows.shape[1]):
            return None
        former = self._replace(rows=self.rows[:, :-n_rows], n_unfitted=0).fitted()
        if abs(target - former.expected(place)) >= _RETURNED * abs(target - expected):
            return None
        return former._replace(
            departures=Monitor().departures,
            pager=self.pager._replace(episode=None, is_spent=np.ones(N_SIGNALS, bool)),
            span=span._replace(end=(reading.time, reading.offset), first_row=span.last_row),
        )
