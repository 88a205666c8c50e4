"""What every estimator runs on: dicts in, floats and distributions out.

A regressor has one `Core`, which `regressor.core_of` gives to the forecaster and the detector.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
import secrets
import warnings
import zlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.distribution.bounds import read_bounds
from river_tpmoe.ensemble import storage
from river_tpmoe.ensemble.model import Ensemble, Prediction
from river_tpmoe.ensemble.tickets import LOCATION, ROOM, Book
from river_tpmoe.estimators import warm_up
from river_tpmoe.experts.interface import Components
from river_tpmoe.experts.particles.expert import Particles
from river_tpmoe.experts.particles.sizes import check_room
from river_tpmoe.experts.registry import experts_for
from river_tpmoe.inputs import features
from river_tpmoe.inputs.history import Moment
from river_tpmoe.inputs.past import is_beyond_leads
from river_tpmoe.inputs.query import Step
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.options import PARAMETERS, Options
from river_tpmoe.runtime.parallel.locks import ModelLock
from river_tpmoe.time.dates import part_columns
from river_tpmoe.time.timing import Kinds

if TYPE_CHECKING:
    from river_tpmoe.distribution import StudentTMixture
    from river_tpmoe.ensemble.blend import Borrowed
    from river_tpmoe.ensemble.forecast import Forecast

#: The most rows that are forecast at once. Those before them count for their delayed effects.
PIECE, _LEAD_IN = 16_384, 4096
_CLOCK_DUE = 10  # rows, by which a clock that has not come is probably misspelt


class Learnt(NamedTuple):
    """All that is learnt. It is replaced in one assignment, so an interrupt cannot split it."""

    model: Ensemble
    columns: dict[Hashable, int]


class Answer(NamedTuple):
    """What the stream's experts say of a row, or else its forecast."""

    step: Step
    found: Prediction | Forecast
    lowest: float = -math.inf  # 0 for the forecast of a target that has never been negative

    @property
    def is_streams(self) -> bool:
        """Whether it rests on the rows that the experts have learnt one by one."""
        return isinstance(self.found, Prediction)


def _checksum(ticket: bytes, model: Ensemble) -> bytes:
    """It also covers what gives a ticket's numbers their meaning."""
    meaning = " ".join([str(Book.version), *[kind.name for kind in model.kinds]])
    return zlib.crc32(meaning.encode() + ticket).to_bytes(4)


class Core:
    """A model's options and all that it has learnt. Whoever calls it holds `lock`."""

    def __init__(self, options: Options, lock: ModelLock | None = None) -> None:
        check_room(options)
        self.options, self.lock = options, lock or ModelLock()
        self._entropy = secrets.randbits(64) if options.seed is None else int(options.seed) % 2**64
        self._bounds = read_bounds(options.bounds)
        self._learnt: Learnt | None = None  # made on first use, so that a clone costs nothing
        self._tickets = Book(self.ticket_room if options.learns_from_errors else 0)
        self._asked: tuple[list[float] | None, int] = None, 0  # the latest row, and its key
        self._draws = 0, 0  # a step, and how many distributions have been given at it

    def __deepcopy__(self, memo: dict[int, Any]) -> Core:
        other = Core(self.options, copy.deepcopy(self.lock, memo))
        other.restore(self.snapshot())
        return other

    @property
    def learnt(self) -> Learnt:
        """The model, and the column of each feature."""
        if self._learnt is None:
            self._start_compiling()
            self._learnt = Learnt(Ensemble(experts_for(self.options), self.no_inputs()), {})
        return self._learnt

    def no_inputs(self) -> Inputs:
        """Those of an untrained model."""
        return Inputs.empty(dataclasses.replace(self.options, seed=self._entropy))

    def _start_compiling(self) -> None:
        if self.options.n_jobs != 1 and self.options.memory:
            warm_up.start_helper()

    @property
    def n_samples(self) -> int:
        """The number of rows learnt."""
        return 0 if self._learnt is None else self._learnt.model.step

    @property
    def has_unit(self) -> bool:
        """Whether the target has varied. Until then, the width of a prediction is a guess."""
        if not self.n_samples:
            return False
        self.learnt.model.catch_up()
        return bool(self.learnt.model.inputs.units["unit"])

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return 0 if self._learnt is None else self._learnt.model.nbytes + self._tickets.nbytes

    def replace(self, model: Ensemble, columns: dict[Hashable, int]) -> None:
        """Take on a model that was made elsewhere."""
        self._learnt, self._asked = Learnt(model, columns), (None, 0)

    def read_target(self, y: Any) -> float:
        """A target as a float, if it lies within the bounds."""
        target, (low, high) = features.read_target(y), self._bounds
        if not low <= target <= high:
            raise ValueError(f"the target y is {target}, outside bounds={self.options.bounds!r}")
        return target

    def _read(self, x: Mapping[Any, Any]) -> tuple[list[float], int]:
        """The values of the features that have been learnt, and the key of the row's ticket."""
        model, columns = self.learnt
        row, new = features.read_row(x, columns, model.inputs.kinds.categories)
        row = model.inputs.as_known(row)
        key = features.row_key([*zip(columns, row, strict=True), *new.items()])
        self._asked = None if new else row, key
        return row, key

    def learn(self, x: Mapping[Any, Any], y: float, w: float = 1.0) -> None:
        """Learn one row. If this raises, nothing has changed."""
        model, columns = self.learnt
        row, target, weight, columns, kinds = self._admit(x, y, w, columns, model.inputs.kinds)
        is_latest = weight and row == self._asked[0]
        key = self._asked[1] if is_latest else self._read(x)[1] if self._tickets else 0
        if not weight:
            self._tickets.close(key)
            return
        if (step := model.catch_up()) == _CLOCK_DUE and kinds.clock < 0 and self._names_clock:
            warnings.warn(
                f"clock={self.options.clock!r} is not among the features so far, which are "
                f"{list(columns)!r:.200}, so rows are counted",
                stacklevel=3,
            )
        wider = model.with_features(len(columns), kinds)
        key = self._tickets.key_for(key, row, step)
        wider.take(row, target, weight, self._tickets.find(key, step))
        if wider is not model:
            self._learnt = Learnt(wider, columns)
        self._tickets.close(key)
        wider.finish()

    def _admit(
        self, x: Mapping[Any, Any], y: Any, w: Any, columns: dict[Hashable, int], kinds: Kinds
    ) -> tuple[list[float], float, float, dict[Hashable, int], Kinds]:
        """Check a row. Returns its values, target and weight, and the features with its own."""
        weight = features.read_weight(w)
        target = self.read_target(y) if weight else features.read_target(y)
        row, new = features.read_row(x, columns, kinds.categories)
        row = self.learnt.model.inputs.as_known(row)
        if new and weight:
            columns, categories = features.add_columns(new, columns, kinds.categories)
            row += [new[name] for name in list(columns)[len(row) :]]
            kinds = self.with_names(kinds._replace(categories=categories), columns)
            if kinds.clock in categories:
                raise TypeError(
                    f"clock={self.options.clock!r} must be a date or a number, not text"
                )
        if weight and Moment in map(type, row):
            dates = {d for d, value in enumerate(row) if type(value) is Moment}
            kinds = kinds._replace(dates=tuple(sorted(dates.union(kinds.dates))))
        return row, target, weight, columns, kinds

    def with_names(self, kinds: Kinds, columns: Mapping[Hashable, int]) -> Kinds:
        """`kinds`, with what follows from the features' names."""
        clock = columns.get(self.options.clock, -1) if self._names_clock else -1
        return kinds._replace(clock=clock, parts=part_columns(columns))

    @property
    def _names_clock(self) -> bool:
        return self.options.clock not in (None, "auto")

    def check_rows(self, rows: Iterable[tuple[Mapping[Any, Any], Any, Any]]) -> None:
        """Raise what learning these rows of x, y and w in order would, with the row's position."""
        model, columns = self.learnt
        kinds = model.inputs.kinds
        for position, (x, y, w) in enumerate(rows):
            try:
                *_, columns, kinds = self._admit(x, y, w, columns, kinds)
            except (TypeError, ValueError) as error:
                raise type(error)(f"row {position}: {error}") from None

    def answer(self, x: Mapping[Any, Any], keep: bool = False) -> Answer:
        """For the next row, or for the time that `x` tells. With `keep`, its ticket is kept."""
        model, (row, key) = self.learnt.model, self._read(x)
        model.catch_up()
        step = Step(row, int(model.inputs.usual_ahead))
        found = model.predict(row, model.inputs.usual_ahead)
        if keep and self.options.learns_from_errors:
            self._tickets.add(key, row, found.ticket)
        if is_beyond_leads(model.inputs, found.query):
            return Answer(step, next(self.forecast([step])).found)
        return Answer(step, found)

    def row_key(self, x: Mapping[Any, Any]) -> int:
        """The number by which a row's ticket is found."""
        return self._read(x)[1]

    @property
    def ticket_room(self) -> int:
        """How many tickets may be open, if the model keeps any."""
        return max(self.options.memory, ROOM)

    def given_mean(self) -> float | None:
        """The mean that the row just asked for was given earlier, if its target is late."""
        ticket = self._tickets.find(self._asked[1], self.n_samples)
        return float(ticket.verdict[0]["mean"]) if ticket else None

    def hand_over_ticket(self) -> bytes:
        """Take out the ticket of the row that was just predicted, for the caller to keep."""
        data = self._tickets.close(self._asked[1])
        return data and _checksum(data, self.learnt.model) + data

    def take_back_ticket(self, x: Mapping[Any, Any], ticket: bytes) -> None:
        """Undo that before learning the row. One that is damaged, or other experts', is dropped."""
        row, key = self._read(x)
        self._tickets.close(key)
        if ticket[:4] == _checksum(ticket[4:], self.learnt.model):
            self._tickets.put(key, row, ticket[4:])

    def steps(self, xs: Iterable[Mapping[Any, Any]], ahead: int = 1) -> list[Step]:
        """Future rows that follow each other, of which the first lies `ahead`."""
        model, columns = self.learnt
        rows = (features.read_row(x, columns, model.inputs.kinds.categories)[0] for x in xs)
        return [Step(model.inputs.as_known(row), k) for k, row in enumerate(rows, ahead)]

    def forecast(
        self, steps: Sequence[Step], first: int = 0, borrowed: Borrowed | None = None
    ) -> Iterator[Answer]:
        """For each future row, from the place `first` on. A long horizon is done in pieces."""
        from river_tpmoe.ensemble.forecast import forecast  # it loads part of SciPy

        for start in range(first, len(steps), PIECE):
            before, end = max(start - _LEAD_IN, 0), start + PIECE
            found = forecast(self.learnt.model, steps[before:end], start - before, borrowed)
            yield from self.as_answers(steps[start:end], found)

    def as_answers(self, steps: Sequence[Step], found: Sequence[Forecast | None]) -> list[Answer]:
        """Where there is no forecast, the stream's experts answer."""
        model = self.learnt.model
        key_of, lowest = model.inputs.timeline.key_of, functools.cache(model.inputs.lowest)
        return [
            Answer(step, own or model.predict(step.x, float(step.ahead)), lowest(key_of(step.x)))
            for step, own in zip(steps, found, strict=True)
        ]

    def unbounded_mean(self, answer: Answer) -> float:
        """An answer's mean before any bounds."""
        found = answer.found
        if not isinstance(found, Prediction):
            return found.mean
        if self.options.learns_from_errors:
            return float(found.ticket.verdict[0]["mean"])
        return float(found.ticket.opinions[LOCATION, 0])

    def _mixture(self, answer: Answer) -> Components:
        found, model, mean = answer.found, self.learnt.model, self.unbounded_mean(answer)
        if not isinstance(found, Prediction):
            mixture = found.mixture
        elif self.options.calibrate:
            mixture = model.combiner.components(found.ticket)
        else:
            mixture = model.expert(Particles).components(found.query, mean)
        if (bounds := self._bounds_of(answer)) is None:
            return mixture
        from river_tpmoe.distribution import fitting  # it loads part of SciPy

        if self.options.bounds is None and not answer.is_streams:  # it was made to fit
            return mixture[0], fitting.past_bounds(*mixture[1:3], *bounds), *mixture[2:]
        return fitting.fit_within(*mixture, mean, *bounds)

    def _bounds_of(self, answer: Answer) -> tuple[float, float] | None:
        low, high = self._bounds
        if low < answer.lowest < high:
            return answer.lowest, high
        return None if self.options.bounds is None else self._bounds

    def mean_of(self, answer: Answer) -> float:
        """An answer's predictive mean."""
        if (bounds := self._bounds_of(answer)) is None:
            return self.unbounded_mean(answer)
        from river_tpmoe.distribution.clipped import clipped_mean

        return clipped_mean(*self._mixture(answer), *bounds)

    def dist_of(self, answer: Answer) -> StudentTMixture:
        """The distribution whose mean `mean_of` gives. Each has a random stream of its own."""
        from river_tpmoe.distribution import StudentTMixture  # slow to import; see __init__

        mixture, n = self._mixture(answer), self.n_samples
        self._draws = n, self._draws[1] * (self._draws[0] == n) + 1
        row = hash(self.unbounded_mean(answer)) % 2**64
        seed = (((self._entropy << 64) + n << 64) + self._draws[1] << 64) + row
        return StudentTMixture(*mixture, n_samples=n, seed=seed, bounds=self._bounds_of(answer))

    def close(self) -> None:
        """Give back any shared memory."""
        if self._learnt is not None:
            self._learnt.model.expert(Particles).filter.workspace.close()

    def snapshot(self) -> Snapshot:
        """The whole state, as plain data."""
        params = {name: getattr(self.options, name) for name in PARAMETERS}
        model, columns = self._learnt or (None, {})
        parts, arrays = storage.to_arrays(model, self._tickets)
        values = {"params": params, "entropy": self._entropy, "features": list(columns)}
        return Snapshot({**values, "parts": parts}, arrays)

    def restore(self, snapshot: Snapshot) -> None:
        """Take on what a core with the same options had learnt."""
        values, arrays = snapshot
        self._entropy = int(values["entropy"]) % 2**64
        columns = {name: column for column, name in enumerate(values["features"])}
        if len(columns) > features.MAX_FEATURES:
            raise ValueError("too many features")
        if arrays:
            self._start_compiling()
            options = dataclasses.replace(self.options, seed=self._entropy)
            kinds, self._tickets = self.with_names(Kinds(), columns), self._tickets.emptied()
            model = storage.from_arrays(
                experts_for(options),
                options,
                kinds,
                len(columns),
                self._tickets,
                values["parts"],
                arrays,
            )
            self._learnt, self._asked = Learnt(model, columns) if model else None, (None, 0)
