"""The calendar expert's numerics, against dense algebra."""

import numpy as np
import pytest
from scipy import optimize, stats

from river_tpmoe.experts.calendar import amplitudes, budget, terms, warp
from river_tpmoe.experts.calendar.breaks import find_break
from river_tpmoe.experts.calendar.covariance import Kernel, Points, Term, each_term
from river_tpmoe.experts.calendar.design import Design, Setting, date_codes
from river_tpmoe.experts.calendar.process import Process
from river_tpmoe.experts.calendar.seasons import list_seasons
from river_tpmoe.inputs.past import Past, Trials


def dense(kernel, a, b):
    """The formula at the head of `covariance.py`, without noise."""
    lags, total = kernel.step * np.abs(a.times[:, None] - b.times), 0.0
    for term, amplitude in zip(kernel.terms, kernel.amplitudes, strict=True):
        if term.profile:
            loadings = a.attributes[term.loadings].T @ b.attributes[term.loadings]
            apart = (
                a.attributes[term.coordinates][..., None] - b.attributes[term.coordinates][:, None]
            )
            total += amplitude * term.profile(lags) * loadings / (1 + (apart**2).sum(axis=0)) ** 2
    return total


def random_points(n, seed):
    rng = np.random.default_rng(seed)
    attributes = {"one": np.ones((1, n)), "none": np.zeros((0, n))}
    attributes |= {"u": rng.normal(size=(3, n)), "v": rng.normal(size=(2, n))}
    return Points(np.sort(rng.choice(5 * n, n, replace=False)), attributes)


TERMS = [
    Term("noise", 0.1, None),
    Term("a", 0.1, terms.wandering(9.0)),
    Term("b", 0.1, terms.bending(5.0), "u"),
    Term("c", 0.1, terms.periodic(7.3, 1.0, 6.0), "u", "v"),
    Term("d", 0.1, terms.periodic(12.0, 2.0, 300.0, smooth=True), coordinates="v"),
]


def test_a_kernel_is_the_sum_of_its_terms():
    kernel = Kernel(TERMS, np.array([0.3, 1.0, 2.0, 0.5, 0.1]), 0.25)
    a, b = random_points(40, 0), random_points(23, 1)
    assert kernel.between(a, b) == pytest.approx(dense(kernel, a, b))
    whole = dense(kernel, a, a) + 0.3 * np.eye(40)
    assert np.linalg.eigvalsh(whole).min() > 0.3 - 1e-9
    assert kernel.variances(a) == pytest.approx(whole.diagonal())
    [each] = each_term(TERMS, 0.25, [a])
    assert kernel.amplitudes @ each == pytest.approx(whole[np.tril_indices(40)], abs=1e-5)


def test_leaving_a_row_out_is_conditioning_on_the_others():
    points, y = random_points(12, 0), np.random.default_rng(1).normal(size=12)
    matrix = dense(Kernel(TERMS, np.ones(5), 1.0), points, points) + np.eye(12)
    left = amplitudes.leave_one_out(np.tril(matrix), np.zeros(12), y[None])[2]
    for i, others in enumerate(~np.eye(12, dtype=bool)):
        weights = np.linalg.solve(matrix[others][:, others], matrix[i, others])
        assert left.errors[0, i] == pytest.approx(y[i] - weights @ y[others], abs=1e-3)
        assert left.variances[i] == pytest.approx(matrix[i, i] - weights @ matrix[i, others], 1e-3)


def test_the_amplitudes_come_near_the_greatest_likelihood():
    points, own = random_points(100, 0), TERMS[:3]

    def normal(sizes):
        matrix = dense(Kernel(own, sizes, 1.0), points, points) + sizes[0] * np.eye(100)
        return stats.multivariate_normal(cov=matrix, seed=1)

    y = normal(np.array([0.05, 1.0, 0.02])).rvs()
    found = amplitudes.fit(own, 1.0, points, y[None], np.zeros(1), 0).kernel.amplitudes
    best = optimize.minimize(lambda logs: -normal(np.exp(logs)).logpdf(y), np.log([0.1] * 3))
    assert -normal(found).logpdf(y) < best.fun + 2 < -normal(np.full(3, 0.1)).logpdf(y) - 10


@pytest.fixture(scope="module")
def fitted():
    """A process fitted to 100 rows, and 140 rows with their covariances and warped targets."""
    rng, t = np.random.default_rng(0), np.arange(140.0)
    x = rng.choice([0.0, 1.0, 2.0], (140, 1))
    y = 20 * np.exp(0.3 * (t % 7 > 4) + 0.2 * x[:, 0] + rng.uniform(-0.05, 0.05, 140))
    rows = Past(t, t, 0 * t, y, np.ones(140), np.ones(140), x, np.nan * t)
    design = Design(rows.take(slice(100)), Setting(list_seasons([7.0], 0.0), 0.0))
    process = Process(design, frozenset())
    points = design.points(rows, design.features.means(rows), frozenset())
    matrix = dense(process.kernel, points, points)
    np.fill_diagonal(matrix, process.kernel.variances(points))
    return process, rows, matrix, process.warp.apply(y) - process._centre


def conditioned(fitted, n_known, row):
    process, _, matrix, values = fitted
    known = matrix[:n_known, :n_known] + np.diag(np.pad(process._extra, (0, 40))[:n_known])
    weights = np.linalg.solve(known, matrix[row, :n_known])
    variance = matrix[row, row] - weights @ matrix[row, :n_known]
    return process._centre + weights @ values[:n_known], variance**0.5


def test_a_backtest_uses_only_the_rows_up_to_each_origin(fitted):
    trials = Trials(np.array([30, 30, 61, 98]), np.array([31, 90, 70, 99]))
    found = fitted[0].backtest(trials)
    expected = [conditioned(fitted, origin + 1, row) for origin, row in zip(*trials, strict=True)]
    assert np.transpose(found[:2]) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("n_known", [100, 103, 110])
def test_a_forecast_is_conditioned_on_the_rows_since_the_fit_too(fitted, n_known):
    process, rows, *_ = fitted
    later, future = rows.take(slice(100, n_known)), rows.take(slice(n_known, None))
    found = process.forecast(later, future, np.arange(140 - n_known))
    expected = [conditioned(fitted, n_known, row) for row in range(n_known, 140)]
    assert np.transpose(found[:2]) == pytest.approx(np.array(expected), abs=1e-3)


def test_a_season_that_grows_with_the_level_is_modelled_on_a_bent_scale(fitted):
    assert fitted[0].warp.power < 1


@pytest.mark.parametrize("place", range(3))
def test_a_warp_has_its_inverse_and_its_slope_everywhere(place):
    one = warp.candidates(np.random.default_rng(0).lognormal(size=50), True)[place]
    y = np.linspace(-5.05, 40.05, 200)
    assert one.undo(one.apply(y)) == pytest.approx(y)
    slopes = (one.apply(y + 1e-6) - one.apply(y - 1e-6)) / 2e-6
    assert np.exp(one.log_slopes(y)) == pytest.approx(slopes, rel=1e-4)


def test_dates_that_come_back_have_one_code():
    def codes(*dates):
        return date_codes(np.array(dates, "M8[D]").astype(float))

    thanksgiving = codes("2019-11-28", "2020-11-26", "2021-11-25", "2021-11-18")
    assert len(set(thanksgiving["weekday of the month"][:3])) == 1
    assert len(set(thanksgiving["weekday of the month"])) == 2
    assert len(set(codes("2019-12-25", "2020-12-25")["date"])) == 1  # over a leap day
    assert len(set(codes("2020-02-29", "2020-03-31", "2020-04-30")["day of the month"])) == 1


@pytest.mark.parametrize("seed", range(5))
def test_only_a_lasting_change_is_a_break(seed):
    rng, t = np.random.default_rng(seed), np.arange(300.0)
    y = 100 + 20 * (t % 7 > 4) + rng.normal(0, 2, 300)
    assert find_break(t, np.where(t < 280, y, y / 5), np.zeros((len(t), 0)), [7.0], 1500) == 280
    for steady in y, np.where(t == 280, 900, y), rng.normal(size=300).cumsum():
        assert np.isnan(find_break(t, steady, np.zeros((len(t), 0)), [7.0], 1500))


def test_arrays_beyond_the_budget_are_dropped_and_made_again(monkeypatch):
    monkeypatch.setattr(budget, "_MOST_BYTES", 2000)
    kept, made = [budget.Kept() for _ in range(3)], []
    for k in 0, 1, 0, 2, 0, 1:
        assert kept[k].get(lambda k=k: made.append(k) or np.full(100, float(k)))[0] == k
    assert made == [0, 1, 2, 1]
