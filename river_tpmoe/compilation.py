"""The one-off compilation of the hot loops. `river-tpmoe compile` is its command."""

from __future__ import annotations

import numpy as np

from river_tpmoe.distribution import crps, mixture, quantiles
from river_tpmoe.ensemble import floor, forecast  # noqa: F401 - `is_compiled` must know its entries
from river_tpmoe.estimators import rows, warm_up
from river_tpmoe.estimators.core import Core
from river_tpmoe.estimators.regressor import TPMoERegressor, core_of
from river_tpmoe.experts.siblings import filter as kalman
from river_tpmoe.inputs.series import Series
from river_tpmoe.runtime import jit

__all__ = ["compile_all", "is_compiled"]


def is_compiled() -> bool:
    """Whether machine code for this release and processor is on disk."""
    return jit.all_cached()


def compile_forecasts() -> None:
    """What the forecast of a table needs, unless a series is too short or too long for a fit."""
    days, core = np.arange(40.0), Core(core_of(TPMoERegressor(seed=0, n_jobs=1)).options)
    series = Series(
        days, 0 * days, days % 3, {"kind": days % 2, "size": days * 7 % 11}, frozenset(["kind"])
    )
    rows.load(core, series, "t", 0)
    list(core.forecast(core.steps([{"size": 1.0}])))
    lent = kalman.Rows(np.arange(3.0), np.ones((3, 1)), 3.0)
    kalman.measure([lent, lent])
    _run_distribution()


def compile_all() -> None:
    """Compile everything, or load it from disk. One set of code serves all options."""
    warm_up.start_helper()
    model = TPMoERegressor(n_particles=1, n_jobs=1, seed=0)
    # A coded date with a tie, a category and a season reach every entry point.
    for step in range(30):
        x = {"t": 20000101 + step - (step == 20), "kind": "ab"[step % 2], "size": step * 7 % 11}
        model.learn_one(x, step % 3)
    core = core_of(model)
    list(core.forecast(core.steps([{"kind": "a"}] * 3)))
    for _ in range(30):  # a floor
        model.learn_one({}, 0)
    core.learnt.model.combiner.components(core.learnt.model.predict([0.0] * 3, 1.0).ticket)
    floor.taught(core.learnt.model.combiner.state.floor, np.ones(1), np.ones(1))
    compile_forecasts()


def compile_all_but_the_filter() -> None:
    """The part of a second process."""
    warm_up.run_other_experts(core_of(TPMoERegressor()).options)
    _run_distribution()


def _run_distribution() -> None:
    """`StudentTMixture` itself is slow to import."""
    table = np.array([[0.5, 0.5], [0.0, 1.0], [1.0, 2.0], [3.0, 4.0]])
    mixture.normalise(table)
    mix = mixture.prepare(table)
    mixture.logpdf(mix, 0.0)
    mixture.lower_tails(mix, mix.locs)
    mixture.tail(mix, 0.0, 1.0)
    quantiles.quantile(mix, 0.5, 1.0)
    crps.crps(mix, 0.0, -np.inf, np.inf)
