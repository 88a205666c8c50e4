import copy
import decimal
import itertools
import math
import pickle

import numpy as np
import pytest
from river import conf, proba
from scipy import integrate, stats

from river_tpmoe import StudentTMixture

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SEEDS = range(12)


def random_mixture(seed):
    """Return up to six components whose places and scales span several decades."""
    rng = np.random.default_rng(seed)
    k, decades = rng.integers(1, 7), rng.choice([0.3, 1, 2])
    return StudentTMixture(
        weights=rng.dirichlet(np.full(k, 0.5)),
        locs=rng.normal(size=k) * 10 ** rng.normal(0, decades),
        scales=10 ** rng.normal(0, decades, k),
        dofs=rng.choice([0.7, 1.5, 2, 3, 8, 50, 1e6, math.inf], k),
    )


def by_scipy(method, dist, x):
    parts = getattr(stats.t, method)(np.asarray(x)[..., None], dist.dofs, dist.locs, dist.scales)
    return parts @ dist.weights


def crps_by_brute_force(dist, y):
    """Integrate SciPy's cdf on a fixed grid that is fine around every component."""
    ladder = np.sinh(np.linspace(-50, 50, 161))
    edges = np.unique([y, *(dist.locs[:, None] + dist.scales[:, None] * ladder).ravel()])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (nodes + 1)
    tails = np.where(x < y, by_scipy("cdf", dist, x), by_scipy("sf", dist, x))
    return np.sum(tails**2 * half * weights)


@pytest.fixture
def dist():
    return StudentTMixture([0.5, 0.3, 0.2], [0, 1, 6], [1, 0.5, 2], [5, math.inf, 7], seed=1)


@pytest.mark.parametrize("seed", SEEDS)
def test_density_and_tails_match_scipy(seed):
    dist = random_mixture(seed)
    for x in (dist.locs[:, None] + dist.scales[:, None] * [-20, -1, 0, 0.3, 8]).ravel():
        density = by_scipy("pdf", dist, x)
        assert dist(x) == pytest.approx(density, rel=1e-8, abs=0)
        assert dist.logpdf(x) == pytest.approx(math.log(density), abs=1e-8)
        assert dist.cdf(x) == pytest.approx(by_scipy("cdf", dist, x), rel=1e-10, abs=0)
        assert dist.sf(x) == pytest.approx(by_scipy("sf", dist, x), rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_quantiles_invert_scipys_cdf(seed):
    dist = random_mixture(seed)
    for tail in 2.0**-40, 0.001, 0.025, 0.3, 0.5:
        assert by_scipy("cdf", dist, dist.quantile(tail)) == pytest.approx(tail, rel=1e-8, abs=0)
        assert by_scipy("sf", dist, dist.quantile(1 - tail)) == pytest.approx(tail, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_crps_matches_quadrature(seed):
    dist = random_mixture(seed)
    for y in dist.locs[0], dist.quantile(0.3), dist.quantile(0.999):
        assert dist.crps(y) == pytest.approx(crps_by_brute_force(dist, y), rel=1e-6, abs=0)


@pytest.mark.parametrize("y", [0, 0.4, -3, 1e4])
def test_crps_matches_the_closed_form_for_a_gaussian(y):
    expected = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / math.sqrt(math.pi)
    assert StudentTMixture([1], [0], [1], [math.inf]).crps(y) == pytest.approx(expected, rel=1e-7)


def test_crps_counts_tails_that_barely_converge():
    def integrand(log_x):
        return stats.t.sf(math.exp(log_x), 0.55) ** 2 * math.exp(log_x)

    expected = 2 * integrate.quad(integrand, -30, 300, points=[0, 10])[0]
    assert StudentTMixture([1], [0], [1], [0.55]).crps(0) == pytest.approx(expected, rel=1e-6)
    assert StudentTMixture([1], [0], [1], [0.5]).crps(0) == math.inf


@pytest.mark.parametrize("seed", SEEDS)
def test_no_point_is_denser_than_the_mode(seed):
    dist = random_mixture(seed)
    grid = dist.locs[:, None] + dist.scales[:, None] * np.linspace(-2, 2, 401)
    assert by_scipy("pdf", dist, dist.mode) >= by_scipy("pdf", dist, grid).max() * (1 - 1e-9)


def test_moments_match_quadrature(dist):
    def expectation(f):
        return integrate.quad(lambda x: f(x) * by_scipy("pdf", dist, x), -np.inf, np.inf)[0]

    assert dist.mean == pytest.approx(expectation(lambda x: x))
    assert dist.var == pytest.approx(expectation(lambda x: (x - dist.mean) ** 2))


def test_only_a_component_with_weight_makes_the_variance_infinite():
    assert StudentTMixture([1, 1e-9], [0, 0], [1, 1], [4, 2]).var == math.inf
    ignored = StudentTMixture([1, 0], [0, 1e160], [1, 1e160], [4, 0.1])
    assert (ignored.mean, ignored.var) == (0, 2)
    assert ignored.crps(1) == StudentTMixture([1], [0], [1], [4]).crps(1)


def test_interval_leaves_equal_tails(dist):
    interval = dist.interval(0.9)
    assert isinstance(interval, conf.Interval)
    assert by_scipy("cdf", dist, interval.lower) == pytest.approx(0.05)
    assert by_scipy("sf", dist, interval.upper) == pytest.approx(0.05)
    assert dist.interval(1) == conf.Interval(-math.inf, math.inf)
    assert 0 <= dist.interval(0).width < 1e-8


def test_samples_follow_the_distribution_and_the_seed(dist):
    twin = dist.clone()
    draws = [dist.sample() for _ in range(4000)]
    assert stats.kstest(draws, lambda x: by_scipy("cdf", dist, x)).pvalue > 0.01
    assert [twin.sample() for _ in range(5)] == draws[:5]


@pytest.mark.parametrize("unit", [1e-160, 1e-9, 1e12, 1e160])
def test_units_do_not_matter(dist, unit):
    scaled = StudentTMixture(dist.weights, dist.locs * unit, dist.scales * unit, dist.dofs)
    assert scaled.mean / unit == pytest.approx(dist.mean)
    assert scaled.mode / unit == pytest.approx(dist.mode)
    assert scaled.cdf(2 * unit) == pytest.approx(dist.cdf(2))
    assert scaled.logpdf(2 * unit) + math.log(unit) == pytest.approx(dist.logpdf(2))
    assert scaled.quantile(0.9) / unit == pytest.approx(dist.quantile(0.9))
    assert scaled.crps(2 * unit) / unit == pytest.approx(dist.crps(2))


def test_a_scale_below_the_spacing_of_floats_keeps_its_digits():
    near, far = (StudentTMixture([0.1, 0.7, 0.2], [at] * 3, [1, 2, 3], [5] * 3) for at in (0, 1e18))
    assert far.mean == far.mode == 1e18
    assert (far.var, far.logpdf(1e18), far.crps(1e18)) == (near.var, near.logpdf(0), near.crps(0))
    assert 1e18 in far.interval(0.95)
    assert far.interval(0.95).width <= 2 * math.ulp(1e18)


def test_components_far_apart_act_as_two_points():
    dist = StudentTMixture([0.7, 0.3], [0, 1e150], [1, 1], [30, 30])
    assert dist.quantile(0.07) == pytest.approx(stats.t.ppf(0.1, 30))
    assert dist.quantile(0.9) == pytest.approx(1e150)
    assert dist.crps(0) == pytest.approx(0.3**2 * 1e150)
    assert dist.crps(1e150) == pytest.approx(0.7**2 * 1e150)


def test_tails_hold_where_the_squared_distance_overflows():
    cauchy = StudentTMixture([1], [0], [1e-100], [1])
    assert cauchy.sf(1e100) * 1e200 == pytest.approx(1 / math.pi)
    assert cauchy.quantile(1e-200 / math.pi) == pytest.approx(-1e100)
    assert cauchy.logpdf(1e300) == pytest.approx(-700 * math.log(10) - math.log(math.pi))


@pytest.mark.parametrize("seed", range(60))
def test_extreme_components_give_consistent_answers(seed):
    rng = np.random.default_rng(seed)
    dist = StudentTMixture(
        weights=10 ** -rng.choice([0.0, 1, 10, 300], 3),
        locs=rng.choice([-1e160, -1, 0, 1e-160, 1e18, 1e150], 3),
        scales=rng.choice([1e-160, 1e-3, 1, 1e150, 1e160], 3),
        dofs=rng.choice([0.6, 1, 3, 50, math.inf], 3),
    )
    y = rng.choice([0, 1e18, -1e160])
    assert dist.cdf(y) + dist.sf(y) == pytest.approx(1)
    assert 0 < dist.crps(y) < math.inf
    assert not np.isnan([dist.var, dist.mode, dist.logpdf(y), dist(y), dist.sample()]).any()
    for q in 1e-9, 0.025, 0.5, 0.9:
        below, above = np.nextafter(dist.quantile(q), [-math.inf, math.inf])
        assert dist.cdf(below) * (1 - 1e-7) <= q <= dist.cdf(above) * (1 + 1e-7)


def test_two_thousand_copies_of_a_mixture_are_that_mixture(dist):
    rows = dist.weights, dist.locs, dist.scales, dist.dofs
    many = StudentTMixture(*(np.resize(row, 2001) for row in rows))
    assert many.crps(2) == pytest.approx(dist.crps(2))
    assert many.quantile(0.9) == pytest.approx(dist.quantile(0.9))


def test_infinite_points(dist):
    assert (dist.cdf(-math.inf), dist.sf(math.inf), dist(math.inf)) == (0, 0, 0)
    assert dist.cdf(math.inf) == pytest.approx(1)
    assert (dist.logpdf(math.inf), dist.crps(math.inf)) == (-math.inf, math.inf)
    assert (dist.quantile(0), dist.quantile(1)) == (-math.inf, math.inf)


def test_any_real_number_goes_in_and_a_float_comes_out(dist):
    methods = dist, dist.logpdf, dist.cdf, dist.sf, dist.crps, dist.quantile
    for method, x in itertools.product(methods, [decimal.Decimal("0.5"), np.float32(0.5)]):
        assert type(method(x)) is float
        assert method(x) == method(0.5)


def test_it_is_a_frozen_copy():
    locs = np.array([0.0, 4.0])
    dist = StudentTMixture([3, 1], locs, [1, 1], [5, 5], n_samples=7)
    locs[:] = 100
    for same in dist, copy.deepcopy(dist), pickle.loads(pickle.dumps(dist)), dist.clone():
        assert isinstance(same, proba.base.ContinuousDistribution)
        assert (same.mean, same.n_samples, same.weights.tolist()) == (1, 7, [0.75, 0.25])
        with pytest.raises(ValueError, match="read-only"):
            same.locs[0] = 1
    for method in dist.update, dist.revert:
        with pytest.raises(NotImplementedError, match="frozen"):
            method(1.0)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        *[("weights", row) for row in ([-1, 2], [0, 0], [math.inf, 1], [math.nan, 1], [1], "ab")],
        *[("locs", row) for row in ([math.nan, 0], [0, -math.inf], [None, 0], 0)],
        *[("scales", row) for row in ([0, 1], [-1, 1], [math.inf, 1], [math.nan, 1])],
        *[("dofs", row) for row in ([0, 1], [math.nan, 1], [])],
    ],
)
def test_bad_components_are_named(name, row):
    good = {"weights": [1, 1], "locs": [0, 0], "scales": [1, 1], "dofs": [3, 3]}
    with pytest.raises(ValueError, match=name):
        StudentTMixture(**{**good, name: row})


def test_bad_arguments_are_named(dist):
    for method in dist, dist.logpdf, dist.cdf, dist.sf, dist.crps:
        with pytest.raises(ValueError, match="NaN"):
            method(math.nan)
    with pytest.raises(ValueError, match="level must be between 0 and 1, got 95"):
        dist.interval(95)
    with pytest.raises(ValueError, match="q must be between 0 and 1, got nan"):
        dist.quantile(math.nan)
