"""The particle filter as an expert."""

from __future__ import annotations

import copy
import math
from typing import Any, Self

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, require
from river_tpmoe.experts.interface import Components, Expert, Opinion
from river_tpmoe.experts.particles import settings, storage
from river_tpmoe.experts.particles.design import new_past, write_rows
from river_tpmoe.experts.particles.filter import ParticleFilter
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.sizes import next_sizes, sizes_at
from river_tpmoe.inputs.history import TARGET
from river_tpmoe.inputs.query import Outcome, Query
from river_tpmoe.inputs.stream import Inputs

_LEAST_DOF = 0.2  # of a new cluster whose prior allows less; its interval is then still finite


class Particles(Expert):
    """The paper's mixture of Student-t processes, on the latest rows.

    It needs no earlier rows, so it predicts alone at first.
    """

    name = "particle filter"
    needs_history = False
    _solved: Query | None = None  # whose predictive is in the filter's arrays

    def __init__(self, inputs: Inputs, saved: Arrays | None = None) -> None:
        super().__init__(inputs)
        options = inputs.options
        if saved is None:
            sizes = sizes_at(options, 0, inputs.n_features)
            self.filter, step = ParticleFilter.allocate(sizes, options.n_jobs), 0
        else:
            self.filter, step = storage.from_arrays(options, inputs.n_features, saved)
            require(step <= inputs.step, "step")
        self._origin = inputs.step - step  # the stream's step at which the filter began
        self._start(self.filter, step)
        self._sized_at = -1
        self._factorise(saved is not None and saved["ages"].max(initial=0) > self._n_rows())

    @property
    def step(self) -> int:
        """The number of the stream's rows that lie behind it."""
        return self._origin + int(self.filter.control["step"])

    def _start(self, particles: ParticleFilter, step: int) -> None:
        settings.write_options(self.inputs.options, particles.state.shared)
        settings.write_measured(self.inputs.options, self.inputs.measured, particles.state.shared)
        particles.commit(step)

    def _n_rows(self) -> int:
        """How many of the latest rows have a design row."""
        inputs, options = self.inputs, self.inputs.options
        kept = inputs.step if options.keeps_every_point else options.filter_rows
        return min(kept + inputs.step - inputs.measured.step, inputs.step - self._origin)

    def _factorise(self, expire: bool) -> None:
        """Write the design and factorise it. With `expire`, first forget the points before it."""
        inputs, size, n_rows = self.inputs, len(self.inputs.rows), self._n_rows()
        consecutive = int(inputs.data.status[0]["consecutive"])
        require(size - n_rows >= consecutive, "history")
        capacity = len(inputs.data.rows) if inputs.timing["periods"].any() else 0
        earliest = max(size - n_rows - inputs.options.lookback, consecutive)
        self._past = new_past(capacity, inputs.step - self._origin - size, size - n_rows, earliest)
        design, first = self.filter.state.shared.design, size - n_rows
        write_rows(inputs.data, self._past, design, first, inputs.rows[first:])
        if expire:
            self.filter.expire(
                n_rows, inputs.outlier_size if inputs.options.local_mean else math.inf
            )
        self.filter.rebuild()
        self._n_free = int(self.filter.control["n_free"])

    def _grown(self, always: bool = False) -> ParticleFilter:
        """The filter if the next row fits in its arrays, and else a larger copy to be rebuilt."""
        old = self.filter
        sizes = next_sizes(self.inputs.options, old.sizes, old.control, self.inputs.n_features)
        if sizes == old.sizes and not always:
            return old
        grown = old.grown(sizes)
        self._start(grown, int(old.control["step"]))
        return grown

    def predict(self, query: Query) -> Opinion:
        if self._solved is query:
            return self._opinion
        self._solved, data = None, self.inputs.data
        step, size = data.status.item()[:2]
        if self._sized_at != step:
            if (grown := self._grown()) is not self.filter:
                grown.rebuild()
            self.filter, self._sized_at = grown, step
        shared = self.filter.state.shared
        control = shared.control[0]
        control["lead"] = write_rows(data, self._past, shared.design, size, query.row[None])
        control["level"] = data.rows[size - 1, TARGET] if size else 0.0
        self._opinion: Opinion = self.filter.predict(), control["scale"]
        self._solved = query
        return self._opinion

    def learn(self, query: Query, outcome: Outcome, share: float) -> None:
        if self._solved is not query:
            if self.step > query.facts[0]["step"]:
                return
            self.predict(query)
        inputs, shared, self._solved = self.inputs, self.filter.state.shared, None
        control, step = shared.control[0], self._sized_at - self._origin
        shared.design[step % len(shared.design), at.TARGET] = outcome.target
        part = share if inputs.options.memory and inputs.is_mature else None
        control["change"] = outcome.change
        control["move_rate"] = settings.move_rate(inputs.options, self._n_free, part)
        self.filter.learn(step)

    def refit(self, inputs: Inputs) -> Self:
        """Unless the stream has new features, this also changes the arrays that `self` has."""
        options, other = inputs.options, copy.copy(self)
        other.inputs, other._solved = inputs, None
        other.filter = other._grown(inputs.kinds != self.inputs.kinds)
        settings.write_measured(options, inputs.measured, other.filter.state.shared)
        other._factorise(options.standardize or options.uses_time or not options.keeps_every_point)
        return other

    def save(self) -> dict[str, Any]:
        return storage.to_arrays(self.filter)

    def components(self, query: Query, mean: float) -> Components:
        """Its whole predictive mixture, moved to have this mean."""
        shift = mean - self.predict(query)[0]
        parts = self.filter.components()
        scales = np.sqrt(parts["variance"]) * self.filter.control["spec"]["unit"]
        return parts["weight"], parts["loc"] + shift, scales, np.maximum(parts["dof"], _LEAST_DOF)
