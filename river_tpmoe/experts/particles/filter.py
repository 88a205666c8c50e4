"""Algorithm 1, driven from Python: a step is `predict`, then `learn`.

predict   project  each cluster's predictive for the new x    by block, in parallel
          mix      the gate, and the mixture's weights
learn     plan     assign, reweight, resample
          advance  add the point, then move                  by particle, in parallel
          commit
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.experts.particles import advance, commit, plan, predict
from river_tpmoe.experts.particles.state import EMPTY, Sizes, State, bind, layout
from river_tpmoe.runtime.arrays import Floats, Records
from river_tpmoe.runtime.parallel import Workspace


class ParticleFilter:
    """The particles of one model. The caller writes each row to the design before its step."""

    def __init__(self, sizes: Sizes, workspace: Workspace[State]) -> None:
        self.sizes = sizes
        self.workspace = workspace
        self.state.population.slots[:] = EMPTY

    @classmethod
    def allocate(cls, sizes: Sizes, n_jobs: int | None) -> ParticleFilter:
        """A filter with no settings or particles yet."""
        return cls(sizes, Workspace(layout(sizes), bind, n_jobs))

    @property
    def state(self) -> State:
        """The arrays. They move when the pool starts or stops, so they are not to be kept."""
        return self.workspace.view

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take."""
        return self.workspace.nbytes

    @property
    def control(self) -> Any:
        """The record of settings and counters."""
        return self.workspace.view.shared.control[0]

    def predict(self) -> float:
        """Work out the predictive mixture for the next row, and return its mean."""
        self.workspace.run(predict.project, int(self.control["n_live"]))
        return predict.mix(self.state)

    def learn(self, step: int) -> None:
        """Learn the next row, which is the one that `predict` last saw."""
        plan.plan(self.state)
        self.workspace.run(advance.advance, self.sizes.particles)
        self.commit(step + 1)

    def commit(self, step: int) -> None:
        """Make `step` current."""
        commit.commit(self.state, step)

    def expire(self, age: int, outlier_size: float) -> None:
        """Forget old points, as `commit.expire` says; `rebuild` must follow."""
        commit.expire(self.state, age, outlier_size)

    def rebuild(self) -> None:
        """Work out all factors again, after the design has changed or been restored."""
        self.workspace.run(commit.rebuild, int(self.control["n_live"]))

    def components(self) -> Records:
        """The parts of the mixture that `predict` worked out."""
        _, blocks, population, _ = self.state
        # Joining them as plain numbers is many times quicker than joining records.
        predictives = blocks.predictives.view(float).reshape(len(blocks.predictives), -1)
        parts = (
            predictives[population.live[: self.control["n_live"]]].ravel(),
            population.births.view(float),
        )
        return np.concatenate(parts).view(blocks.predictives.dtype)

    def weights(self) -> Floats:
        """The particles' weights."""
        return np.exp(self.state.population.particles[self.control["step"] & 1]["log_weight"])

    def grown(self, sizes: Sizes) -> ParticleFilter:
        """A copy with more room. It needs `commit` and `rebuild`."""
        other = ParticleFilter(sizes, self.workspace.resized(layout(sizes)))
        (shared, blocks, population, _), (shared2, blocks2, population2, _) = (
            self.state,
            other.state,
        )
        for old, new in (
            *zip(shared, shared2, strict=True),
            *zip(blocks[:4], blocks2[:4], strict=True),
            *zip(population[:3], population2[:3], strict=True),
            (blocks.moments[:, :-1], blocks2.moments[:, :-1]),
            (blocks.moments[:, -1], blocks2.moments[:, -1]),
        ):
            new[tuple(map(slice, old.shape))] = old
        return other
