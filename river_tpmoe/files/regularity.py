"""How a column's times follow each other: it tells how to read them, and if they are sorted."""

from __future__ import annotations

import datetime as dt
import itertools
import statistics
from collections.abc import Mapping, Sequence

from river_tpmoe.files.cells import in_utc
from river_tpmoe.files.notes import quoted, spelt, warn

_FEWEST_STEPS = 3
_FEWEST_ONE_WAY = 5  # steps; fewer often go one way by chance
_ALIKE = 0.15  # how much equal steps may differ, as months do
_CLEARLY = 1.5  # times as long a way as the best reading's

Times = Sequence[dt.datetime]


def most_regular(readings: Mapping[str, Times]) -> set[str]:
    """Return the date orders that no other beats. Each has the same cells' times, in file order.

    A wrong order makes the times turn back, or leap, whenever a month ends. So readings that go
    one way come first. Of those with mostly equal steps, the best needs the fewest such steps to
    pass through all its times.
    """
    steps = {
        order: [(b - a).total_seconds() for a, b in itertools.pairwise(times) if a != b]
        for order, times in readings.items()
    }
    if (n_steps := min(map(len, steps.values()))) < _FEWEST_STEPS:
        return set(readings)
    if n_steps >= _FEWEST_ONE_WAY:
        steps = {order: own for order, own in steps.items() if min(own) * max(own) > 0} or steps
    ways = {}
    for order, own in steps.items():
        usual = statistics.median_low(own)
        if 2 * sum(abs(step / usual - 1) <= _ALIKE for step in own) > len(own):
            ways[order] = sum(map(abs, own)) / abs(usual)
    return {order for order, way in ways.items() if way < _CLEARLY * min(ways.values())} or {*steps}


def is_on_an_odd_day(times: Times) -> bool:
    """Whether all are on one day in mid-month, as when a year has been taken for the day."""
    return len(times) > 2 and len({time.day for time in times}) == 1 and 1 < times[0].day < 30


class OrderCheck:
    """Warns, once for each column, when the dates of a group go back."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, tuple[str, ...]], dt.datetime] = {}
        self._advanced: set[str] = set()
        self._warned: set[str] = set()

    def tick(self, line: int, name: str, group: tuple[str, ...], now: dt.datetime) -> None:
        last, self._last[name, group] = self._last.get((name, group)), now
        if last is None or name in self._warned:
            return
        before, after = (last, now) if now.tzinfo is last.tzinfo else (in_utc(last), in_utc(now))
        if after > before:
            self._advanced.add(name)
        elif after < before:
            self._warned.add(name)
            how = "step backwards" if name in self._advanced else "run backwards"
            dates = f"{spelt(now)} follows {spelt(last)}"
            warn(
                f"the dates in {quoted(name)} {how}: on line {line}, {dates}. Rows are "
                "learnt in the order given, so to forecast the future put the oldest first."
            )
