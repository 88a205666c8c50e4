"""The long memory's search, process and regression, against dense algebra."""

import numpy as np
import pytest

from river_tpmoe import TPMoERegressor
from river_tpmoe.experts.neighbours import process, search
from river_tpmoe.experts.neighbours import state as at
from river_tpmoe.inputs import history
from river_tpmoe.inputs.query import POINT
from river_tpmoe.runtime.jit import uncached
from tests import streams

differentiate = uncached(process.differentiate)


def mixed(n, seed=0):
    """Numbers, a gappy number, a category and weights."""
    rng = np.random.default_rng(seed)
    for x, y in streams.regression(n, seed):
        level = int(rng.integers(4))
        gappy = None if rng.random() < 0.3 else rng.lognormal()
        yield {**x, "kind": "abcd"[level], "gappy": gappy}, y + level, rng.choice([0.5, 1.0, 2.0])


@pytest.fixture(params=[30, 61, 700], scope="module")
def expert(request):
    """The neighbours' expert of a model that has just predicted a row."""
    model = TPMoERegressor(seed=1, n_particles=2, memory=512)
    for x, y, w in mixed(request.param):
        model.learn_one(x, y, w)
    model.predict_one({"x0": 0.3, "x1": -0.2, "x2": 1.0, "kind": "b", "gappy": 2.0})
    return streams.expert(model, "nearest neighbours")


def squared_gaps(expert, rows):
    """Among some rows of the table, and last the query."""
    table = expert.inputs.data.table
    own = [expert.process.query[0]["time"], *expert._solved.inputs[POINT]]
    points = np.column_stack([np.vstack([table.steps[rows], table.points[:, rows]]), own])
    gaps = (points[:, :, None] - points[:, None, :]) ** 2
    return np.minimum(gaps, expert.process.inputs["cap"][:, None, None])


def dense_predictive(expert, hyper):
    """Ordinary kriging, from the bordered system."""
    table, inputs = expert.inputs.data.table, expert.process.inputs
    n = expert.process.query[0]["neighbours"]
    rows = expert.process.near.rows[:n]
    kernel, gaps = process.kernel_of(hyper), squared_gaps(expert, rows)
    squared = np.tensordot(inputs["start"] * np.exp(hyper[inputs["owner"]]), gaps, 1)
    r = np.sqrt(3 * squared)
    matrix = kernel.amplitude * (1 + r) * np.exp(-r)
    matrix += kernel.slope * (squared[n] + squared[n][:, None] - squared) / 2
    matrix += kernel.drift * np.exp(-kernel.drift_rate * np.sqrt(gaps[0]))
    matrix += np.diag(kernel.noise / np.append(table.weights[rows[:n]], 1))
    y = table.targets[rows[:n]]
    bordered = np.block([[matrix[:n, :n], np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    covariances, targets = np.append(matrix[n, :n], 1), np.append(y, 0)
    gains = np.linalg.solve(bordered, covariances)
    squares = targets @ np.linalg.solve(bordered, targets)
    overall = (process.DOF + squares) / (process.DOF + n - 1)
    return gains @ targets, overall * (matrix[n, n] - gains @ covariances)


def test_the_neighbours_are_the_latest_rows_and_the_nearest_of_the_rest(expert):
    size, n = expert.inputs.data.table.status[0]["size"], expert.process.query[0]["neighbours"]
    distances = expert.process.inputs["weight"] @ squared_gaps(expert, np.arange(size))[:, -1]
    nearest = np.argsort(distances[: size - search.LATEST])[: n - search.LATEST]
    assert n == min(size, at.NEIGHBOURS)
    assert sorted(expert.process.near.rows[:n]) == sorted(
        [*nearest, *range(size - search.LATEST, size)]
    )


def test_the_predictive(expert):
    query = expert.process.query[0]
    expected = dense_predictive(expert, expert.process.hyper)
    assert (query["mean"], query["variance"]) == pytest.approx(expected, rel=1e-5)


def test_the_gradient_against_finite_differences(expert):
    target = expert.process.query[0]["mean"] + 0.2

    def log_density(hyper):
        mean, variance = dense_predictive(expert, hyper)
        squared = (target - mean) ** 2 / variance
        return -0.5 * (np.log(variance) + (process.DOF + 1) * np.log1p(squared / process.DOF))

    differentiate(expert.process, 0.2)
    hyper = expert.process.hyper
    for index in [*range(at.TIME), *expert.process.inputs["owner"]]:
        nudge = 1e-5 * (np.arange(len(hyper)) == index)
        expected = (log_density(hyper + nudge) - log_density(hyper - nudge)) / 2e-5
        assert expert.process.gradient[index] == pytest.approx(expected, rel=1e-3, abs=1e-6)


def test_the_regression_is_the_weighted_ridge_fit_to_all_rows_held():
    model = TPMoERegressor(seed=1, n_particles=2, memory=512)
    for (x, y), w in zip(streams.regression(700), np.tile([0.5, 1, 3, 1], 175), strict=True):
        model.learn_one(x, y, w)
    linear = streams.expert(model, "linear")
    table, fit = linear.inputs.data.table, linear.fit
    status = table.status[0]
    rows = linear.inputs.rows[table.places[: status["size"]]]
    columns = table.columns[table.inputs["column"]]
    z = (rows[:, table.inputs["source"]] - columns["centre"]) / columns["scale"]
    z = np.nan_to_num(z)  # the first row has no lags
    x = np.column_stack([np.full(len(rows), 10), np.clip(z, -columns["bound"], columns["bound"])])
    weighted = x.T * rows[:, history.WEIGHT] * rows[:, history.OUTLIER_WEIGHT]
    covariance = np.linalg.inv(weighted @ x + fit.status["ridge"] * np.eye(x.shape[1]))
    y = (rows[:, history.TARGET] - status["centre"]) / status["unit"]
    assert status["fitted"] < status["size"] <= 512
    assert fit.covariance == pytest.approx(covariance, abs=1e-9)
    assert fit.coefficients == pytest.approx(covariance @ weighted @ y, abs=1e-7)
