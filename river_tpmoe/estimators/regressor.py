"""The regressors."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, Literal, Self, overload

from river import base

from river_tpmoe.checkpoint.persistent import Persistent
from river_tpmoe.checkpoint.snapshot import Snapshot
from river_tpmoe.estimators import diagnostics
from river_tpmoe.estimators.core import Core
from river_tpmoe.estimators.explanation import explain
from river_tpmoe.options import MUTABLE, PAPER, PARAMETERS, Options, Prior, too_late
from river_tpmoe.runtime.parallel.locks import ModelLock

if TYPE_CHECKING:
    from river.conf import Interval

    from river_tpmoe.distribution import StudentTMixture


class TPMoERegressor(Persistent, base.Regressor):
    """Online regression with a mixture of Student-t processes.

    Use it when accuracy and honest intervals matter, on streams that drift, jump or spike. It takes
    raw numbers, dates and text, and needs no tuning. A particle filter follows the latest rows, and
    is stacked with experts that remember thousands; the spread and shape of its predictions are
    learnt from its own errors. Time and memory are bounded, however long the stream.

    Most uses need no option, or only some under Parameters. Any option can be set until the first
    row is learnt; after that only `bounds` and `n_jobs` can, and the rest raise `ValueError`.

    Parameters
    ----------
    n_particles
        More give steadier predictions, at a proportional cost.
    window
        The most points that a particle conditions on; the cost is up to cubic in it. `None` keeps
        them all.
    period
        The length of the season, in rows or in usual steps of the clock, or a list of several, such
        as `[7, 365.25]`. `"auto"` finds one or two. `None` turns off seasons and calendar.
    memory
        The most rows in the long memory. A step's cost grows with it, but slowly. 0 turns it off.
    clock
        The key of the feature that tells the time. `"auto"` takes a date, or a number that mostly
        rises. `None` goes by the order of the rows.
    bounds
        The (low, high) that the target never leaves, either of which may be `None`. Predictions
        stay within them, and a target outside is an error.
    n_jobs
        The number of processes. `None` uses more than one only for a large model, 1 never
        does, and -1 uses every core. It has no effect on results.
    seed
        Makes results reproducible.

    Other Parameters
    ----------------
    max_experts
        The most experts in a particle; a new one replaces the weakest. `None` is no limit. The
        sticky gate never holds more than two.
    standardize
        Follow the units of the features and the target as the stream goes.
    kernels
        The families that an expert may use on the features.
    feature_scales
        Give each feature its own length-scale.
    local_mean
        Give each expert an unknown mean, in place of one of zero.
    linear, drift, trend, cycle
        Add to the kernel a linear term in the features, a random walk in time, a slope that
        changes in time, and a fading oscillation.
    sparse_priors
        Put prior mass on those terms being absent.
    volatility
        Let an expert's overall scale follow its latest errors.
    calibrate
        Learn the predictive's width and shape from the model's own errors. Without it they are the
        particle filter's.
    gate
        `"sticky"` stays with an expert until a point surprises it. `"crp"` is the paper's Chinese
        restaurant process over the features.
    assign_on_target
        Choose a point's expert given its target, and not by the gate alone.
    predict_new_expert
        Include in predictions the chance that the next point starts an expert.
    subsample
        Condition on a random `window` of all an expert's points, in place of the latest. The model
        then keeps every point. It needs `gate="crp"`.
    sampler
        How kernel hyperparameters move: `"metropolis"`, or `"elliptical"` slice sampling.
    move_rate
        Moves for each particle at each step. Metropolis makes more while an expert is young, and
        when there are many features.
    resample_below
        Resample when the effective sample size falls below this share of the particles.
    length_scale_prior, amplitude_prior
        The (mean, sd) of a normal prior on the logarithm, for the kernel on the features. Here and
        in the next four, one number in place of the pair fixes the value.
    noise_prior
        Likewise for the noise variance. `None` is the paper's |h|, with h ~ N(0, k0^2).
    noise_spread_prior
        The (shape, scale) of the inverse-gamma prior on k0^2.
    dof_prior
        The (shape, rate) of the gamma prior on an expert's degrees of freedom.
    alpha_prior
        The (shape, rate) of the gamma prior on the restaurant's concentration.
    input_prior
        The restaurant's normal-inverse-Wishart prior on x: mu_0, lambda_0, nu_0 less the number of
        features, and the diagonal of Psi_0.

    Notes
    -----
    The other parameters are for research. They are the paper's priors, and a switch for each
    difference from its model, which `paper` returns. docs/model.md compares the two.

    Examples
    --------
    >>> from river import datasets, evaluate, metrics
    >>> from river_tpmoe import TPMoERegressor

    >>> model = TPMoERegressor(seed=1)
    >>> score = evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE())
    >>> score.get() < 0.3
    True

    >>> x, y = list(datasets.TrumpApproval())[-1]
    >>> y in model.predict_one(x, with_interval=True)
    True

    References
    ----------
    [^1]: [Sha, T. and Zhang, M. M. (2023). Online Student-t Processes with an Overall-local Scale
    Structure for Modelling Non-stationary Data.](https://arxiv.org/abs/2311.00564)

    """

    _gaussian = False
    n_jobs: int | None = None  # public on the class too, where it was a property
    bounds: tuple[float | None, float | None] | None
    clock: Hashable

    def __init__(
        self,
        *,
        n_particles: int = 8,
        window: int | None = 96,
        period: float | Sequence[float] | Literal["auto"] | None = "auto",
        memory: int = 4096,
        clock: Hashable = "auto",
        bounds: tuple[float | None, float | None] | None = None,
        n_jobs: int | None = None,
        seed: int | None = None,
        max_experts: int | None = 8,
        standardize: bool = True,
        kernels: tuple[str, ...] = ("rbf", "matern32", "matern12"),
        feature_scales: bool = True,
        local_mean: bool = True,
        linear: bool = True,
        drift: bool = True,
        trend: bool = True,
        cycle: bool = True,
        sparse_priors: bool = True,
        volatility: bool = True,
        calibrate: bool = True,
        gate: Literal["sticky", "crp"] = "sticky",
        assign_on_target: bool = True,
        predict_new_expert: bool = True,
        subsample: bool = False,
        sampler: Literal["metropolis", "elliptical"] = "metropolis",
        move_rate: float = 0.8,
        resample_below: float = 0.5,
        length_scale_prior: Prior = (0.5, 1.0),
        amplitude_prior: Prior = (-1.0, 2.5),
        noise_prior: Prior | None = (-2.0, 2.5),
        noise_spread_prior: Prior = (0.5, 0.5),
        dof_prior: Prior = (4.0, 1.0),
        alpha_prior: Prior = (10.0, 1.0),
        input_prior: tuple[float, float, float, float] = (0.0, 1.0, 2.0, 0.5),
    ) -> None:
        given = locals()
        arguments = {name: given[name] for name in PARAMETERS}
        self._core = Core(Options(self._gaussian, **arguments))
        vars(self).update(arguments)

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The published model, which expects standardised features and targets.

        Parameters
        ----------
        overrides
            Any constructor arguments, such as `seed`.

        """
        return cls(**{**PAPER, **overrides})

    def __setattr__(self, name: str, value: Any) -> None:
        if name in PARAMETERS and "_core" in vars(self):
            self._set_options({name: value})
        else:
            super().__setattr__(name, value)

    def _set_options(self, values: dict[str, Any]) -> None:
        """Make the values take effect, or else raise and change nothing."""
        with self._lock:
            core, old = self._core, vars(self._core.options)
            if new := {name: value for name, value in values.items() if value is not old[name]}:
                core = Core(dataclasses.replace(core.options, **new), core.lock)
                fixed = [n for n in new if n not in MUTABLE and getattr(core.options, n) != old[n]]
                if not fixed:
                    core.restore(self._core.snapshot())
                elif self.n_samples:
                    raise too_late(fixed[0], self.n_samples)
            vars(self).update(values, _core=core)

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a model with the same options but for `new_params`, as River's `clone` does.

        With `include_attributes` it keeps what is learnt, and so refuses what assignment would.
        """
        with self._lock:
            clone = super().clone(new_params, include_attributes)
        if include_attributes:
            clone._set_options({name: getattr(clone, name) for name in PARAMETERS})
        return clone

    @property
    def _mutable_attributes(self) -> set[str]:
        return set(MUTABLE)

    @property
    def _raw_memory_usage(self) -> int:
        with self._lock:
            # River's walk over the attributes would count each view of the same memory again.
            return sys.getsizeof(vars(self)) + self._core.nbytes

    def learn_one(self, x: Mapping[Any, Any], y: float, w: float = 1.0) -> None:
        """Learn one observation. If this raises, the model is as it was.

        Parameters
        ----------
        x
            Numbers, dates, and text, which is a category. None or NaN is missing.
        y
            The target.
        w
            The row's precision: one of weight 2 has half the noise variance, and one of weight 0
            teaches nothing.

        """
        with self._lock:
            self._core.learn(x, y, w)

    @overload
    def predict_one(
        self,
        x: Mapping[Any, Any],
        with_interval: Literal[False] = False,
        with_dist: Literal[False] = False,
    ) -> float: ...

    @overload
    def predict_one(self, x: Mapping[Any, Any], with_interval: Literal[True]) -> Interval: ...

    @overload
    def predict_one(self, x: Mapping[Any, Any], *, with_dist: Literal[True]) -> StudentTMixture: ...

    def predict_one(
        self, x: Mapping[Any, Any], with_interval: bool = False, with_dist: bool = False
    ) -> float | Interval | StudentTMixture:
        """Return the predictive mean.

        Parameters
        ----------
        x
            The features.
        with_interval
            Return the central 95% interval instead.
        with_dist
            Return the whole distribution instead, as `predict_dist_one` does.

        """
        if with_interval and with_dist:
            raise ValueError("pass with_interval or with_dist, not both: a dist has its intervals")
        if with_dist:
            return self.predict_dist_one(x)
        if with_interval:
            return self.predict_dist_one(x).interval(0.95)
        with self._lock:
            return self._core.mean_of(self._core.answer(x, keep=True))

    def predict_dist_one(self, x: Mapping[Any, Any]) -> StudentTMixture:
        """Return the whole predictive distribution, in the target's units."""
        with self._lock:
            return self._core.dist_of(self._core.answer(x, keep=True))

    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn the rows of a dataframe in order. If any row is bad, none is learnt.

        `w` is one weight for all rows, or one for each.
        """
        from river.utils import dataframe

        xs, ys = rows_of(X), dataframe.into_series(y).to_list()
        ws = _weights_of(w, len(xs))
        for name, values in (("y", ys), ("w", ws)):
            if len(values) != len(xs):
                raise ValueError(f"X has {len(xs)} rows but {name} has {len(values)}")
        rows = list(zip(xs, ys, ws, strict=True))
        with self._lock:
            self._core.check_rows(rows)
            for x, target, weight in rows:
                # A subclass's `learn_one` need not take a weight.
                self.learn_one(x, target, **({} if weight == 1 else {"w": weight}))

    def predict_many(self, X: Any) -> Any:
        """Return the predictive mean of each row of a dataframe, as a series of the same kind."""
        import numpy as np
        from river.utils import dataframe

        xs = rows_of(X)
        with self._lock:
            means = np.array([self.predict_one(x) for x in xs])
        return dataframe.to_native_series(means, name=None, like=dataframe.into_frame(X))

    def debug_one(self, x: Mapping[Any, Any], digits: int = 5) -> str:
        """Explain a prediction: the clock and period, the experts' shares, and what matters."""
        with self._lock:
            return explain(self._core, self._core.answer(x), digits)

    @property
    def n_samples(self) -> int:
        """The number of observations learnt."""
        with self._lock:
            return self._core.n_samples

    @property
    def effective_sample_size(self) -> float:
        """How many equally weighted particles the weighted ones are worth."""
        with self._lock:
            return diagnostics.effective_sample_size(self._core.learnt.model)

    @property
    def n_experts(self) -> int:
        """The number of experts in the heaviest particle."""
        return len(self.experts)

    @property
    def experts(self) -> list[diagnostics.Expert]:
        """The heaviest particle's experts, oldest first."""
        with self._lock:
            return diagnostics.experts(*self._core.learnt)

    @property
    def assignments(self) -> list[int]:
        """The heaviest particle's expert label for each of the latest rows, oldest first."""
        with self._lock:
            return diagnostics.assignments(self._core.learnt.model)

    def close(self) -> None:
        """Give back any shared memory now. This is optional, and the model stays usable."""
        with self._lock:
            self._core.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def _lock(self) -> ModelLock:
        return self._core.lock

    def _snapshot(self) -> Snapshot:
        return self._core.snapshot()

    def _restore(self, snapshot: Snapshot) -> None:
        TPMoERegressor.__init__(self, **snapshot.values["params"])
        self._core.restore(snapshot)


class GPMoERegressor(TPMoERegressor):
    """The same mixture with Gaussian experts: the paper's baseline.

    It is for comparison; `TPMoERegressor` copes better with outliers and changes of spread. It has
    the same parameters, of which `volatility` and `dof_prior` have no effect.

    Examples
    --------
    >>> from river_tpmoe import GPMoERegressor

    >>> model = GPMoERegressor.paper(seed=1)
    >>> for step in range(-20, 20):
    ...     model.learn_one({"x": step / 10}, step / 10)
    >>> round(model.predict_one({"x": 1.0}), 1)
    1.0

    """

    _gaussian = True

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The published baseline, with each expert's amplitude, length-scale and noise sampled."""
        return super().paper(
            **{"amplitude_prior": (0.0, 1.0), "noise_prior": (-2.0, 2.0), **overrides}
        )


def core_of(regressor: object) -> Core:
    """The interface that the estimators built on a regressor use, besides its public methods."""
    if isinstance(core := getattr(regressor, "_core", None), Core):
        return core
    from river.compose import Pipeline

    if isinstance(regressor, Pipeline):
        raise TypeError("regressor must be the model itself: put a pipeline's steps in front")
    kind = type(regressor).__name__
    raise TypeError(f"regressor must be a TPMoERegressor or GPMoERegressor, got {kind}")


def restore_regressor(snapshot: Snapshot, gaussian: bool) -> TPMoERegressor:
    """The regressor whose core gave `snapshot`."""
    regressor = (GPMoERegressor if gaussian else TPMoERegressor)(**snapshot.values["params"])
    regressor._core.restore(snapshot)
    return regressor


def _weights_of(w: Any, n_rows: int) -> list[Any]:
    dimensions = len(getattr(w, "shape", [1]))
    if isinstance(w, Mapping | Set) or dimensions > 1:
        raise TypeError(f"w must be a number, or one for each row in order: got {type(w).__name__}")
    if not dimensions:
        w = w.item()
    elif hasattr(w, "to_pylist"):  # Arrow's elements are no numbers
        w = w.to_pylist()
    return list(w) if isinstance(w, Iterable) and not isinstance(w, str) else [w] * n_rows


def rows_of(X: Any) -> list[dict[Hashable, Any]]:
    """A data frame's rows."""
    from river.utils import dataframe

    frame = dataframe.into_frame(X)
    if not frame.columns:
        return [{} for _ in range(len(X))]
    return [dict(zip(frame.columns, row, strict=True)) for row in frame.iter_rows()]
