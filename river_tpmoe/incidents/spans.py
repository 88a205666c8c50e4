"""When an incident began and ended, and why it is one."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from river_tpmoe.incidents.clock import WIDEST, Clock
from river_tpmoe.incidents.history import PLACE, Reading
from river_tpmoe.incidents.pager import Pager, Verdict
from river_tpmoe.incidents.signals import CALM, HIGH, JUMP, REPEATS, SWINGS, widths_of
from river_tpmoe.runtime.arrays import Floats

Reason = Literal["high", "low", "stuck", "erratic", "silent"]


class Span(NamedTuple):
    """An incident. Its start and end are each a time and an offset."""

    reason: Reason
    start: tuple[float, float]
    end: tuple[float, float]  # the row after the last unusual one, once there has been such a row
    first_row: int  # counted from the stream's start
    last_row: int  # the last unusual one, which has these values:
    observed: float
    expected: float

    def after(
        self, reading: Reading, expected: float, signals: Floats, verdict: Verdict, pager: Pager
    ) -> Span:
        """With a row that came while it was open. `pager` has seen the row."""
        row, strengths, reason = pager.n_rows - 1, verdict.strengths, self.reason
        if not pager.is_unusual:
            is_next = row == self.last_row + 1
            return self._replace(end=(reading.time, reading.offset)) if is_next else self
        if strengths[REPEATS] >= 1 and signals[REPEATS] > row - self.first_row:
            reason = "stuck"  # at a value that was ordinary when it came, which an outage's is not
        elif strengths.argmax() == SWINGS and strengths[SWINGS] >= 1:
            reason = "erratic"
        return self._replace(
            reason=reason, last_row=row, observed=reading.target, expected=expected
        )


def onset(signal: int, signals: Floats, departures: Floats, clock: Clock) -> tuple[Reason, int]:
    """Why a signal has passed its bar, and how many of the latest rows made it do so."""
    width = int(widths_of(clock.widths)[signal])
    if signal == REPEATS:
        return "stuck", int(signals[REPEATS])
    if signal in (CALM, SWINGS):
        return "stuck" if signal == CALM else "erratic", width
    reach = min(4 * width, WIDEST) if signal < JUMP else 1
    sums = departures[: -reach - 1 : -1].cumsum()
    is_high = signal < HIGH.stop if signal < JUMP else sums[0] > 0
    changes = (sums if is_high else -sums) / np.sqrt(np.arange(1, reach + 1))
    return "high" if is_high else "low", int(changes.argmax()) + 1  # the likeliest change of mean


def opened(
    reason: Reason,
    n_rows: int,
    earlier: Span | None,
    rows: Floats,
    reading: Reading,
    n_seen: int,
    clock: Clock,
) -> Span:
    """One that began with the last `n_rows` of `rows`, but not before an earlier one ended."""
    n_rows = min(n_rows, rows.shape[1], n_seen - 1 - earlier.last_row if earlier else n_seen)
    start = clock.time(float(rows[PLACE, -n_rows]), reading.offset), reading.offset
    return Span(reason, start, start, n_seen - n_rows, n_seen - 1, reading.target, reading.target)
