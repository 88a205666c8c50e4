"""What every estimator runs on: dicts in, floats and distributions out.

A regressor has one `Core`, which `regressor.core_of` gives to the forecaster and the detector.
"""

from __future__ import annotations

import dataclasses
import secrets
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from river_tpmoe import features
from river_tpmoe.checkpoint.persistent import Snapshot
from river_tpmoe.options import PARAMETERS, Options
from river_tpmoe.stream import storage
from river_tpmoe.stream.learner import Learner, first_sizes

if TYPE_CHECKING:
    from river_tpmoe.distribution import StudentTMixture


class Learnt(NamedTuple):
    """All that is learnt. It is replaced in one assignment, so an interrupt cannot split it."""

    learner: Learner
    columns: dict[Hashable, int]

    def copy(self, options: Options) -> Learnt:
        """An independent copy, whose options may differ in `n_jobs`."""
        arrays = storage.to_arrays(self.learner)
        learner = storage.from_arrays(options, self.learner.seed, len(self.columns), arrays)
        return Learnt(learner, self.columns)

    def __deepcopy__(self, memo: dict[int, Any]) -> Learnt:
        return self.copy(self.learner.options)


class Core:
    """A model's options and all that it has learnt."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self._entropy = secrets.randbits(64) if options.seed is None else int(options.seed) % 2**64
        self._learnt: Learnt | None = None  # made on first use, so that a clone costs nothing

    @property
    def learnt(self) -> Learnt:
        """The learner, and the column of each feature."""
        if self._learnt is None:
            learner = Learner(self.options, self._entropy, first_sizes(self.options))
            learner.start(0)
            self._learnt = Learnt(learner, {})
        return self._learnt

    @property
    def n_samples(self) -> int:
        """The number of rows learnt."""
        return 0 if self._learnt is None else self._learnt.learner.step

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return 0 if self._learnt is None else self._learnt.learner.nbytes

    def set_n_jobs(self, n_jobs: int | None) -> None:
        """Change the one option that results do not depend on."""
        options = dataclasses.replace(self.options, n_jobs=n_jobs)
        self._learnt, self.options = self._learnt and self._learnt.copy(options), options

    def learn(self, x: Mapping[Any, Any], y: float) -> None:
        """Learn one row. If this raises, nothing has changed."""
        learner, columns = self.learnt
        target = features.read_target(y)
        row, new = features.read_row(x, columns)
        if new:
            names = features.in_fixed_order(new)
            columns = {name: column for column, name in enumerate([*columns, *names])}
            row += [new[name] for name in names]
        learner.settle()
        roomy = learner.with_room(len(columns))
        roomy.learn(row, target)
        if roomy is not learner:
            self._learnt = Learnt(roomy, columns)

    def predict(self, x: Mapping[Any, Any], ahead: int = 1) -> float:
        """The predictive mean, `ahead` steps on unless `x` tells the time."""
        learner, columns = self.learnt
        return learner.predict(features.read_row(x, columns)[0], float(ahead))

    def predict_dist(self, x: Mapping[Any, Any], ahead: int = 1) -> StudentTMixture:
        """The distribution whose mean `predict` gives."""
        from river_tpmoe.distribution import StudentTMixture  # slow to import; see __init__

        self.predict(x, ahead)
        learner = self.learnt.learner
        step = learner.step
        seed = (self._entropy << 96) + (step << 32) + ahead
        return StudentTMixture(*learner.mixture(), n_samples=step, seed=seed)

    def close(self) -> None:
        """Give back any shared memory."""
        if self._learnt is not None:
            self._learnt.learner.filter.workspace.close()

    def snapshot(self) -> Snapshot:
        """The whole state, as plain data."""
        params = {name: getattr(self.options, name) for name in PARAMETERS}
        values = {"params": params, "entropy": self._entropy, "features": []}
        if not self.n_samples:
            return Snapshot(values, {})
        learner, columns = self.learnt
        return Snapshot({**values, "features": list(columns)}, storage.to_arrays(learner))

    def restore(self, snapshot: Snapshot) -> None:
        """Take on what a core with the same options had learnt."""
        self._entropy = int(snapshot.values["entropy"]) % 2**64
        if snapshot.arrays:
            columns = {name: column for column, name in enumerate(snapshot.values["features"])}
            if len(columns) > features.MAX_FEATURES:
                raise ValueError("too many features")
            learner = storage.from_arrays(
                self.options, self._entropy, len(columns), snapshot.arrays
            )
            self._learnt = Learnt(learner, columns)
