"""The regressors."""

from __future__ import annotations

import dataclasses
import secrets
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, overload

from river import base

from river_tpmoe import diagnostics, features
from river_tpmoe.checkpoint import Persistent, Snapshot
from river_tpmoe.options import PAPER, Options, Prior
from river_tpmoe.stream import storage
from river_tpmoe.stream.learner import Learner, first_sizes

if TYPE_CHECKING:
    from river.conf import Interval

    from river_tpmoe.distribution import StudentTMixture

_PARAMETERS = [field.name for field in dataclasses.fields(Options) if field.name != "gaussian"]


class _Learnt(NamedTuple):
    """All that is learnt. It is replaced in one assignment, so an interrupt cannot split it."""

    learner: Learner
    columns: dict[Hashable, int]


class TPMoERegressor(Persistent, base.MiniBatchRegressor):
    """Online regression with a mixture of Student-t processes.

    DOCSTRING
    """

    _gaussian = False

    def __init__(
        self,
        *,
        n_particles: int = 16,
        window: int | None = 96,
        period: int | Literal["auto"] | None = "auto",
        n_jobs: int | None = None,
        seed: int | None = None,
        max_experts: int | None = 3,
        standardize: bool = True,
        kernels: tuple[str, ...] = ("rbf", "matern32", "matern12"),
        feature_scales: bool = True,
        local_mean: bool = True,
        linear: bool = True,
        drift: bool = True,
        trend: bool = True,
        volatility: bool = True,
        gate: Literal["sticky", "crp"] = "sticky",
        assign_on_target: bool = True,
        predict_new_expert: bool = True,
        subsample: bool = False,
        sampler: Literal["metropolis", "elliptical"] = "metropolis",
        move_rate: float = 0.75,
        resample_below: float = 0.5,
        length_scale_prior: Prior = (0.5, 1.0),
        amplitude_prior: Prior = (-1.0, 2.5),
        noise_prior: Prior | None = (-2.0, 2.5),
        noise_spread_prior: Prior = (0.5, 0.5),
        dof_prior: Prior = (4.0, 1.0),
        alpha_prior: Prior = (10.0, 1.0),
        input_prior: tuple[float, float, float, float] = (0.0, 1.0, 2.0, 0.5),
    ) -> None:
        arguments = locals()
        for name in _PARAMETERS:
            setattr(self, name, arguments[name])
        self._options = Options(self._gaussian, **{name: arguments[name] for name in _PARAMETERS})
        self._entropy = secrets.randbits(64) if seed is None else int(seed) % 2**64
        self._learnt: _Learnt | None = None  # made on first use, so that a clone costs nothing

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The published model, which expects standardised features and targets.

        Parameters
        ----------
        overrides
            Any constructor arguments, such as `seed`.

        """
        return cls(**{**PAPER, **overrides})

    @property
    def _state(self) -> _Learnt:
        if self._learnt is None:
            learner = Learner(self._options, self._entropy, first_sizes(self._options))
            learner.start(0)
            self._learnt = _Learnt(learner, {})
        return self._learnt

    def learn_one(self, x: Mapping[Any, Any], y: float) -> None:
        """Learn one observation. If this raises, the model is as it was."""
        learner, columns = self._state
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
            self._learnt = _Learnt(roomy, columns)

    @overload
    def predict_one(self, x: Mapping[Any, Any], with_interval: Literal[False] = False) -> float: ...

    @overload
    def predict_one(self, x: Mapping[Any, Any], with_interval: Literal[True]) -> Interval: ...

    def predict_one(self, x: Mapping[Any, Any], with_interval: bool = False) -> float | Interval:
        """Return the predictive mean or, `with_interval`, the central 95% interval."""
        if with_interval:
            return self.predict_dist_one(x).interval(0.95)
        return self._predict(x, 1)

    def predict_dist_one(self, x: Mapping[Any, Any]) -> StudentTMixture:
        """Return the whole predictive distribution, in the target's units."""
        return self._predict_dist(x, 1)

    def _predict(self, x: Mapping[Any, Any], ahead: int) -> float:
        learner, columns = self._state
        return learner.predict(features.read_row(x, columns)[0], float(ahead))

    def _predict_dist(self, x: Mapping[Any, Any], ahead: int) -> StudentTMixture:
        from river_tpmoe.distribution import StudentTMixture  # slow to import; see __init__

        self._predict(x, ahead)
        learner = self._state.learner
        step = learner.step
        seed = (self._entropy << 96) + (step << 32) + ahead
        return StudentTMixture(*learner.mixture(), n_samples=step, seed=seed)

    def learn_many(self, X: Any, y: Any) -> None:
        """Learn the rows of a dataframe in order. If any row is bad, none is learnt."""
        from river.utils import dataframe

        rows, targets = _rows_of(X), dataframe.into_series(y).to_list()
        if len(rows) != len(targets):
            raise ValueError(f"X has {len(rows)} rows but y has {len(targets)}")
        columns = dict(self._state.columns)
        for position, (x, target) in enumerate(zip(rows, targets, strict=True)):
            try:
                features.read_target(target)
                for name in features.read_row(x, columns)[1]:
                    columns[name] = len(columns)
            except (TypeError, ValueError) as error:
                raise type(error)(f"row {position}: {error}") from None
        for x, target in zip(rows, targets, strict=True):
            self.learn_one(x, target)

    def predict_many(self, X: Any) -> Any:
        """Return the predictive mean of each row of a dataframe, as a series of the same kind."""
        import numpy as np
        from river.utils import dataframe

        means = np.array([self.predict_one(x) for x in _rows_of(X)])
        return dataframe.to_native_series(means, name=None, like=dataframe.into_frame(X))

    def debug_one(self, x: Mapping[Any, Any], digits: int = 5) -> str:
        """Explain a prediction: the clock and period in use, and what each expert says."""
        learner, columns = self._state
        return diagnostics.explain(learner, list(columns), features.read_row(x, columns)[0], digits)

    @property
    def n_samples(self) -> int:
        """The number of observations learnt."""
        return 0 if self._learnt is None else self._learnt.learner.step

    @property
    def effective_sample_size(self) -> float:
        """How many equally weighted particles the weighted ones are worth."""
        return float(1.0 / (self._state.learner.filter.weights() ** 2).sum())

    @property
    def n_experts(self) -> int:
        """The number of experts in the heaviest particle."""
        return len(self.experts)

    @property
    def experts(self) -> list[diagnostics.Expert]:
        """The heaviest particle's experts, oldest first."""
        return diagnostics.experts(*self._state)

    @property
    def assignments(self) -> list[int]:
        """The heaviest particle's expert label for each of the latest rows, oldest first."""
        return diagnostics.assignments(self._state.learner)

    def close(self) -> None:
        """Give back any shared memory now. This is optional, and the model stays usable."""
        if self._learnt is not None:
            self._learnt.learner.filter.workspace.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _snapshot(self) -> Snapshot:
        params = {name: getattr(self._options, name) for name in _PARAMETERS}
        values = {"params": params, "entropy": self._entropy, "features": []}
        if not self.n_samples:
            return Snapshot(values, {})
        learner, columns = self._state
        return Snapshot({**values, "features": list(columns)}, storage.to_arrays(learner))

    def _restore(self, snapshot: Snapshot) -> None:
        TPMoERegressor.__init__(self, **snapshot.values["params"])
        self._entropy = int(snapshot.values["entropy"]) % 2**64
        if snapshot.arrays:
            columns = {name: column for column, name in enumerate(snapshot.values["features"])}
            if len(columns) > features.MAX_FEATURES:
                raise ValueError("too many features")
            learner = storage.from_arrays(
                self._options, self._entropy, len(columns), snapshot.arrays
            )
            self._learnt = _Learnt(learner, columns)


class GPMoERegressor(TPMoERegressor):
    """The same mixture with Gaussian experts: the paper's baseline.

    DOCSTRING
    """

    _gaussian = True

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The published baseline, with each expert's amplitude, length-scale and noise sampled."""
        return super().paper(
            **{"amplitude_prior": (0.0, 1.0), "noise_prior": (-2.0, 2.0), **overrides}
        )


def _rows_of(X: Any) -> list[dict[Hashable, Any]]:
    from river.utils import dataframe

    frame = dataframe.into_frame(X)
    if not frame.columns:
        return [{} for _ in range(len(X))]
    return [dict(zip(frame.columns, row, strict=True)) for row in frame.iter_rows()]
