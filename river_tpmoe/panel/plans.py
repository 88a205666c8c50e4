"""The forecast and the backtest of a whole table: what to ask of each series, and in what order."""

from __future__ import annotations

import collections
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from river_tpmoe.inputs.series import Series
from river_tpmoe.panel import totals
from river_tpmoe.panel.borrowing import Siblings, find_siblings
from river_tpmoe.panel.forecasts import Ask, Forecasts
from river_tpmoe.panel.missing import with_zeros
from river_tpmoe.panel.table import Key
from river_tpmoe.panel.totals import Shuffle, Stretch, Total
from river_tpmoe.panel.work import in_parts
from river_tpmoe.runtime.progress import Show

_HELD_ROWS = 20_000  # that are forecast for the series that are on the pool at once
_MOST_CUTOFFS = 12  # at which a backtest finds out what the series have in common

Asks = dict[Key, list[Ask | None]]  # for each series and window


def count_windows(n_rows: int, horizon: int, windows: int) -> int:
    """As many as leave a row to learn from."""
    return max(min(windows, (n_rows - 1) // horizon), 0)


def places_in(by: Sequence[Any], kept: Sequence[Any], option: str) -> list[int]:
    """Where the columns that totals keep lie among those that name a series."""
    if unknown := [name for name in kept if name not in by]:
        raise ValueError(
            f"{option} has {unknown[0]!r}, which is not among the series' columns {list(by)!r}"
        )
    return [place for place, name in enumerate(by) if name in kept]


def _times_of(parts: Iterable[Series]) -> Series:
    """The distinct times of some rows, in order."""
    every = np.hstack([np.zeros((2, 0)), *((own.times, own.offsets) for own in parts)])
    times, offsets = every[:, np.unique(every[0], return_index=True)[1]]
    return Series(times, offsets, np.full(len(times), np.nan))


class Plan(NamedTuple):
    """For some series of a table. Those that agree in the places `kept` of a key are summed."""

    task: Forecasts
    table: Mapping[Key, Series]
    keys: Sequence[Key]
    is_cumulative: bool = False
    kept: Sequence[int] | None = None

    def series(self, key: Key) -> Series:
        """With the zeros that it lacks rows for."""
        return with_zeros(self.table[key], self.task.zeros)

    def kept_of(self, parts: Sequence[Any]) -> Key:
        """Those parts of a key, or of the columns of one, that name a total."""
        return tuple(parts if self.kept is None else (parts[i] for i in self.kept))

    @property
    def is_summed(self) -> bool:
        return self.is_cumulative or self.kept is not None

    def groups(self) -> dict[Key, list[Key]]:
        """The series of each total, or each series alone."""
        found = collections.defaultdict(list)
        for key in self.keys:
            found[self.kept_of(key)].append(key)
        return found

    def history(self, keys: Sequence[Key]) -> Series:
        """The sum of some series at each time, or one as it is."""
        if self.kept is None:
            return self.series(keys[0])
        times = _times_of(map(self.series, keys))
        sums = np.zeros(times.size)
        for own in map(self.series, keys):
            np.add.at(sums, np.searchsorted(times.times, own.times), own.targets)
        return times._replace(targets=sums)

    def siblings(self, asks: Sequence[Ask], until: float = np.inf) -> Siblings | None:
        """What the rows up to a time have in common, for some forecasts."""
        if self.task.axis.name is None or not self.task.options.memory or not asks:
            return None
        keys = sorted(self.table, key=lambda key: zlib.crc32(repr(list(map(str, key))).encode()))
        return find_siblings(
            (own.take(own.times <= until) for own in map(self.series, keys)),
            _times_of(ask.future for ask in asks),
            {ask.n_past for ask in asks},
            lambda past, future: self.task.fit(past, future, streams=False)[1],
        )

    def ahead(self, horizon: int, given: Callable[[Key], Series], skips: bool = False) -> Asks:
        """The steps after each series, or after the latest of a total. `given` are planned rows.

        If it `skips` those, they are forecast too, and the horizon follows them.
        """
        totals.check_horizon(horizon * self.is_summed)
        asks: dict[Key, Ask] = {}
        for keys in self.groups().values():
            for key in keys:
                own = self.series(key)
                asks[key] = Ask(own.size, own.take([-1]), given(key))
            last = max(keys, key=lambda key: (asks[key].cutoff.times[0], asks[key].future.size))
            own, rows = own if last == key else self.series(last), asks[last].future
            if skips:
                rows = rows.take(rows.times > own.times[-1]).sorted()
                rows = rows.then(self.task.axis.after(own.then(rows), horizon))
            else:
                rows = self.task.future(own, rows, horizon)
            for key in keys:
                own = _times_of([rows]).merged(asks[key].future.distinct()) if key != last else rows
                asks[key] = asks[key]._replace(future=own.take(np.isin(own.times, rows.times)))
        siblings = self.siblings([ask for ask in asks.values() if ask.future.size])
        return {key: [ask._replace(siblings=siblings)] for key, ask in asks.items()}

    def behind(self, asks: Asks) -> list[Key]:
        """The series that end before others of their total."""
        ends = {key: float(ask.cutoff.times[0]) for key, (ask,) in asks.items() if ask}
        latest = {name: max(map(ends.get, keys)) for name, keys in self.groups().items()}  # type: ignore[type-var]
        return [key for key, end in ends.items() if end != latest[self.kept_of(key)]]

    def back(self, horizon: int, windows: int) -> Asks:
        """The last stretches of each series' rows or each total's times, if it has enough."""
        totals.check_horizon(horizon * self.is_summed)
        asks: Asks = {}
        for keys in self.groups().values():
            whole = self.history(keys)
            n = count_windows(whole.size, horizon, windows)
            edges = np.arange(whole.size - n * horizon, whole.size + 1, horizon)
            for key in keys if n else ():
                own = whole if self.kept is None else self.series(key)
                cuts = (
                    edges
                    if self.kept is None
                    else np.searchsorted(own.times, whole.times[edges - 1], "right")
                )
                asks[key] = [
                    Ask(int(a), whole.take([int(edge) - 1]), own.take(np.arange(a, b)))
                    if 0 < a < b
                    else None
                    for a, b, edge in zip(cuts, cuts[1:], edges, strict=False)
                ]
        return self._borrowing(asks)

    def _borrowing(self, asks: Asks) -> Asks:
        """Each gets the siblings of the latest common cutoff that is not after its own."""
        every = [ask for own in asks.values() for ask in own if ask]
        counts = collections.Counter(sorted(float(ask.cutoff.times[0]) for ask in every))
        cutoffs = sorted(time for time, _ in counts.most_common(_MOST_CUTOFFS))

        def place(ask: Ask) -> int:
            return int(np.searchsorted(cutoffs, ask.cutoff.times[0], "right")) - 1

        groups = itertools.groupby(sorted(every, key=place), place)
        found = {i: self.siblings(list(own), cutoffs[i]) for i, own in groups if i >= 0}
        return {
            key: [ask and ask._replace(siblings=found.get(place(ask))) for ask in own]
            for key, own in asks.items()
        }

    def _totals(self, asks: Asks, keys: Sequence[Key]) -> list[Total]:
        """One for each window. It gives the asks of its series their common shuffle."""
        found, whole = [], self.history(keys)
        for window, own in enumerate(zip(*(asks[key] for key in keys), strict=True)):
            asked = [ask for ask in own if ask]
            cutoff = max((ask.cutoff for ask in asked), key=lambda row: row.times[0], default=whole)
            found.append(Total(cutoff, times := _times_of(ask.future for ask in asked)))
            n = min(int(np.median([ask.n_past for ask in asked] or [1])), totals.MOST_TIMES)
            shuffle = Shuffle(whole.times[whole.times <= cutoff.times[0]][-n:], times.times)
            for key, ask in zip(keys, own, strict=True):
                asks[key][window] = ask and ask._replace(shuffle=shuffle)
        return found

    def run(
        self, asks: Asks, n_jobs: int | None, show: Show
    ) -> Iterator[tuple[Key, list[Stretch]]]:
        """The stretches of each series or total that was asked for, in order."""
        groups = {name: keys for name, keys in self.groups().items() if keys[0] in asks}
        sums = {name: self._totals(asks, keys) for name, keys in groups.items() if self.is_summed}
        most = max((sum(ask.future.size for ask in own if ask) for own in asks.values()), default=0)
        found = in_parts(
            self.task.answer,
            [key for keys in groups.values() for key in keys],
            lambda key: (self.series(key), asks[key]),
            n_jobs,
            show,
            at_once=max(_HELD_ROWS // max(most, 1), 1),
            sizes={key: sum(ask.n_past for ask in own if ask) for key, own in asks.items()},
            fits_each=max(map(len, asks.values()), default=1),
        )
        for name, keys in groups.items():
            own = sums.pop(name, [])
            for _, stretches in itertools.islice(found, len(keys)):
                for total, stretch in zip(own, stretches, strict=False):
                    if stretch:
                        total.add(stretch)
            if self.is_summed:
                stretches = [t.stretch(self.is_cumulative, self.task.predictor.levels) for t in own]
            yield name, list(filter(None, stretches))
