"""Live experts, whatever hyperparameters the filter gave them, against dense algebra."""

import numpy as np
import pytest
from scipy import stats

from river_tpmoe import GPMoERegressor, TPMoERegressor
from river_tpmoe.experts import linalg
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process import likelihood as expert
from river_tpmoe.runtime.jit import uncached
from tests import oracle, streams

weigh = uncached(expert.weigh)
log_student = uncached(expert.log_student)


def rough_stream(n):
    """A season, features with holes, a clock with gaps, and a level shift."""
    rng = np.random.default_rng(0)
    ticks = np.cumsum(rng.choice([1, 2, 9], n, p=[0.9, 0.08, 0.02]))
    for i, (t, (x, y)) in enumerate(zip(ticks.tolist(), streams.regression(n), strict=True)):
        x = {name: value for name, value in x.items() if rng.random() > 0.1}
        yield {**x, "t": t}, 0.2 * y + 3 * (t % 7 == 0) + 15 * (i > n - 20)


MODELS = {
    "default": lambda: TPMoERegressor(seed=1, period=7, calibrate=False),
    "steady scale": lambda: TPMoERegressor(seed=1, volatility=False, calibrate=False),
    "gaussian": lambda: GPMoERegressor(seed=1, calibrate=False),
    "paper": lambda: TPMoERegressor.paper(seed=1, n_particles=8, window=12),
    "paper's gaussian": lambda: GPMoERegressor.paper(seed=1, n_particles=8, window=None),
}


def dense_experts(model, x):
    """Each expert's block, and its covariance and targets with `x` as a last point."""
    model.predict_one(x)
    shared, blocks, population, _ = model._core.learnt.model.experts[0].filter.state
    spec = shared.control[0]["spec"]
    for block in population.live[: shared.control[0]["n_live"]]:
        n, count = blocks.clusters[block][["size", "count"]].item()
        design, jumps = shared.design[blocks.rows[block, : n + 1]], [*blocks.jumps[block, :n], 0]
        power = count / n if model.subsample else 1
        matrix = oracle.covariance(spec, blocks.hyper[block], design, jumps, shared.presence, power)
        yield spec, blocks, block, matrix, design[:n, at.TARGET] / spec["unit"]


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_and_predictive(name):
    *stream, (x, _) = rough_stream(160)
    if "paper" in name:
        *stream, (x, _) = [({**x, "t": x["t"] / 50}, y / 5) for x, y in rough_stream(160)]
    checked = 0
    for spec, blocks, block, matrix, y in dense_experts(streams.learn(MODELS[name](), stream), x):
        hyper, n, origin = blocks.hyper[block], len(y), 0.0
        if spec["local_mean"]:
            origin = y[0]
            matrix, y = oracle.contrasts(matrix, np.append(y, 0))
            y = y[:-1]
        nu, scale = np.inf if spec["gaussian"] else hyper[at.DOF], np.exp(hyper[at.SCALE])
        discount = 1 / (1 + np.exp(-hyper[at.DISCOUNT])) if spec["volatility"] else 1
        *_, (loc, spread, dof) = oracle.sequential(matrix, y, nu, scale, discount, spec["rounding"])
        predictive = blocks.predictives[block]
        assert predictive["loc"] / spec["unit"] == pytest.approx(origin + loc, abs=1e-4 * spread)
        assert (predictive["variance"], predictive["dof"]) == pytest.approx(
            (spread**2, dof), rel=1e-4
        )

        if len(y):
            exact = np.array([spec])
            exact["rounding"] = 0
            found = weigh(exact[0], hyper, blocks.factors[block], n, blocks.rows.shape[1])
            if spec["volatility"]:
                *steps, _ = oracle.sequential(matrix, y, nu, scale, discount, 0)
                locs, spreads, dofs = np.transpose(steps)
                expected = stats.t.logpdf(y, dofs, locs, spreads).sum()
            else:
                expected = oracle.log_likelihood(scale * matrix[:-1, :-1], y, nu)
            assert found.log_likelihood == pytest.approx(expected, abs=1e-3)
            checked += 1
    assert checked >= 4


@pytest.mark.parametrize("dof", [0.3, 1, 7.99, 8, 50, 1e9, np.inf])
def test_student_density(dof):
    expected = stats.t.logpdf(1.7, dof, scale=0.5)
    assert log_student(1.7, 0.25, float(dof)) == pytest.approx(expected, abs=1e-8)


def test_kept_factors_match_fresh_ones_after_100_000_updates():
    model = TPMoERegressor(seed=1, n_particles=1, window=32, period=None, move_rate=0, n_jobs=1)
    streams.learn(model, streams.series(streams.noisy_sine(100_003)))
    appended = 0
    for _, blocks, block, matrix, y in dense_experts(model, {"t": 100_003}):
        n = len(y)
        appended += n - blocks.clusters[block]["fitted"]
        upper = np.linalg.cholesky(matrix[:n, :n]).T
        np.fill_diagonal(upper, 1 / np.diag(upper))
        for i in range(n):
            base = linalg.row_base(i, blocks.rows.shape[1])
            kept = blocks.factors[block, base + i : base + n]
            assert kept == pytest.approx(upper[i, i:], rel=1e-5, abs=1e-6)
    assert appended
