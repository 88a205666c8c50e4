import copy
import decimal
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from river import conf
from scipy import integrate, special, stats

from river_tpmoe import StudentTMixture
from river_tpmoe.anomaly import tail_score
from river_tpmoe.distribution.clipped import clipped_mean

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

INF = math.inf
PARTS = [0.5, 0.3, 0.2], [0, 1, 6], [1, 0.5, 2], [5, INF, 7]
BOUNDS = [(0.3, INF), (-INF, 2), (-1, 4), (8, 9), (-30, -3), (-1e3, 1e4)]


def one(loc, scale, dof, bounds):
    return StudentTMixture([1], [loc], [scale], [dof], bounds=bounds)


def unclipped_cdf(dist, x):
    return special.stdtr(dist.dofs, (np.asarray(x)[..., None] - dist.locs) / dist.scales).dot(
        dist.weights
    )


def quad(f, low, high):
    cuts = [low, *(x for x in (-100, -10, 0, 10, 100) if low < x < high), high]
    pieces = zip(cuts, cuts[1:], strict=False)
    return sum(integrate.quad(f, a, b, epsabs=1e-13, epsrel=1e-10)[0] for a, b in pieces)


def expectation(f, dist, low, high):
    """Integrate SciPy's density between the bounds, and add what sits on them."""

    def weighted(x):
        return f(x) * stats.t.pdf(x, dist.dofs, dist.locs, dist.scales).dot(dist.weights)

    atoms = (low, unclipped_cdf(dist, low)), (high, 1 - unclipped_cdf(dist, high))
    return quad(weighted, low, high) + sum(f(x) * mass for x, mass in atoms if math.isfinite(x))


def assert_moments(dist, low, high):
    mean = expectation(lambda x: x, dist, low, high)
    assert dist.mean == pytest.approx(mean, rel=1e-8)
    assert dist.var == pytest.approx(expectation(lambda x: (x - mean) ** 2, dist, low, high))


@pytest.mark.parametrize("bounds", BOUNDS)
def test_moments_match_quadrature(bounds):
    assert_moments(StudentTMixture(*PARTS, bounds=bounds), *bounds)


@pytest.mark.parametrize("dof", [1e-6, 0.4, 1 - 1e-12, 1, 1 + 1e-9, 2, 2.5])
@pytest.mark.parametrize("loc", [0.5, -7])
def test_two_bounds_give_any_tail_its_moments(loc, dof):
    assert_moments(one(loc, 2, dof, (-1, 9)), -1, 9)


def test_with_an_open_side_a_component_without_a_mean_counts_as_its_clipped_loc():
    parts = [0.5, 0.5], [-3, 4], [1, 1], [1, 0.2]
    assert StudentTMixture(*parts, bounds=(0, None)).mean == 2
    assert StudentTMixture(*parts, bounds=(None, 0)).mean == -1.5
    assert one(0, 1, 2, (0, None)).var == INF


def test_half_of_a_barely_finite_variance_lies_on_each_side():
    dist = one(0, 1, 2.01, (0, None))
    assert dist.var + dist.mean**2 == pytest.approx(stats.t.var(2.01) / 2)


@pytest.mark.parametrize("bounds", [(-1e300, None), (None, 1e15), (-1e12, 1e308)])
def test_a_distant_bound_changes_nothing(bounds):
    free, dist = StudentTMixture(*PARTS), StudentTMixture(*PARTS, bounds=bounds)
    assert dist.mean == pytest.approx(free.mean, rel=1e-14)
    assert (dist.var, dist.mode, dist.crps(2)) == pytest.approx((free.var, free.mode, free.crps(2)))


def test_distant_bounds_still_cut_a_cauchy_tail():
    assert one(0, 1, 1, (-1e100, 1e200)).mean == pytest.approx(100 * math.log(10) / math.pi)
    assert one(0, 1, 1, (-1e100, 1e100)).var == pytest.approx(4e100 / math.pi)


@pytest.mark.parametrize(("distance", "dof"), [(30, INF), (1e3, 30), (1e12, 4)])
def test_a_location_far_outside_keeps_the_digits_of_the_mean(distance, dof):
    def tail(r):
        return stats.t.sf(distance * (1 + r), dof) * distance

    expected = sum(integrate.quad(tail, *ends, epsabs=0)[0] for ends in [(0, 0.1), (0.1, INF)])
    assert one(-distance, 1, dof, (0, None)).mean == pytest.approx(expected, rel=1e-8, abs=0)
    assert one(distance, 1, dof, (None, 0)).mean == pytest.approx(-expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("size", [1e9, 1e18, 1e200])
def test_bounds_far_narrower_than_the_scale_give_a_coin(size):
    dist, heads = one(size, size, 3, (0, 1)), stats.t.cdf(1, 3)
    assert (dist.mean, dist.var) == pytest.approx((heads, heads * (1 - heads)))
    assert dist.crps(0) == pytest.approx(heads**2)


@pytest.mark.parametrize("bounds", [*BOUNDS, (-INF, INF)])
def test_the_plain_function_gives_the_same_mean_to_the_bit(bounds):
    rng = np.random.default_rng(1)
    weights = 3 * rng.random(70) * (rng.random(70) < 0.8)
    parts = weights, rng.normal(0, 3, 70), rng.lognormal(size=70), rng.choice([0.5, 4, INF], 70)
    before = weights.copy()
    assert clipped_mean(*parts, *bounds) == StudentTMixture(*parts, bounds=bounds).mean
    assert (weights == before).all()


def test_the_plain_function_needs_no_slow_import():
    code = (
        "import sys, river_tpmoe.distribution.clipped;"
        "print(sorted({'scipy.stats', 'river'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_probability_beyond_a_bound_sits_on_it():
    free, dist = StudentTMixture(*PARTS), StudentTMixture(*PARTS, bounds=(0, 4))
    on_low, on_high = unclipped_cdf(dist, 0), 1 - unclipped_cdf(dist, 4)
    assert (dist.cdf(0), dist.sf(0), dist(0)) == pytest.approx((on_low, 1 - on_low, on_low))
    assert (dist.cdf(4), dist.sf(4), dist(4)) == pytest.approx((1, 0, on_high))
    assert (dist.cdf(2), dist.sf(2), dist(2)) == (free.cdf(2), free.sf(2), free(2))
    for x in -INF, -1e-9, 4.001, INF:
        assert (dist.cdf(x), dist.sf(x), dist(x), dist.logpdf(x)) == (x > 0, x < 0, 0, -INF)


@pytest.mark.parametrize("distance", [3, 36, 37, 50, 1e6])
def test_a_bound_has_a_log_probability_where_the_probability_underflows(distance):
    expected = pytest.approx(stats.norm.logsf(distance), rel=1e-10)
    assert one(2 * distance, 2, INF, (0, None)).logpdf(0) == expected
    assert one(-2 * distance, 2, INF, (None, 0)).logpdf(0) == expected


def test_the_log_probability_of_a_bound_follows_a_power_tail():
    expected = stats.t.logsf(1e20, 5) - 5 * math.log(1e180)
    assert one(1e200, 1, 5, (0, None)).logpdf(0) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("bounds", BOUNDS[:3])
def test_quantiles_and_draws_match_a_simulation(bounds):
    dist, rng = StudentTMixture(*PARTS, bounds=bounds, seed=1), np.random.default_rng(1)
    k = rng.choice(3, 200_000, p=dist.weights)
    noise = rng.standard_t(np.minimum(dist.dofs[k], 1e9))
    simulated = np.clip(dist.locs[k] + dist.scales[k] * noise, *bounds)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    found = [dist.quantile(q) for q in levels]
    assert found == pytest.approx(np.quantile(simulated, levels), abs=0.06)
    assert (dist.interval(0.9).lower, dist.interval(0.9).upper) == pytest.approx(found[::4])
    assert dist.interval(1) == conf.Interval(*bounds)
    draws = [dist.sample() for _ in range(2000)]
    assert bounds[0] <= min(draws) and max(draws) <= bounds[1]
    assert stats.ks_2samp(draws, simulated).pvalue > 0.01


@pytest.mark.parametrize(
    ("dofs", "bounds"),
    [*[([0.9, INF, 7], bounds) for bounds in BOUNDS], ([0.5, 0.01, 2], (-1, 40))],
)
def test_crps_matches_quadrature(dofs, bounds):
    dist, (low, high) = StudentTMixture(*PARTS[:3], dofs, bounds=bounds), bounds
    for y in -40, -1, 0.3, 1.7, 8.5, 50:
        inside = min(max(y, low), high)
        below = quad(lambda x: unclipped_cdf(dist, x) ** 2, low, inside)
        above = quad(lambda x: (1 - unclipped_cdf(dist, x)) ** 2, inside, high)
        assert dist.crps(y) == pytest.approx(below + above + abs(y - inside), rel=1e-6)


def test_the_mode_is_a_bound_that_outweighs_the_inside_or_else_the_densest_point_inside():
    def mode(weights, bounds):
        return StudentTMixture(weights, [-9, 5], [0.1, 0.5], [INF, INF], bounds=bounds).mode

    assert mode([0.6, 0.4], (0, None)) == 0
    assert mode([0.4, 0.6], (0, None)) == pytest.approx(5)
    assert mode([0.4, 0.6], (0, 1)) == 1
    assert mode([0.4, 0.6], (None, 0)) == 0
    assert one(100, 1, 3, (0, None)).mode == 100


@pytest.mark.parametrize("unit", [1e-140, 1e-9, 1e140])
@pytest.mark.parametrize("high", [4, INF])
def test_units_do_not_matter(unit, high):
    dist = StudentTMixture(*PARTS, bounds=(0.3, high))
    scaled = StudentTMixture(
        dist.weights, dist.locs * unit, dist.scales * unit, dist.dofs,
        bounds=(0.3 * unit, high * unit),
    )  # fmt: skip
    found = scaled.mean / unit, scaled.var / unit**2, scaled.mode / unit, scaled.crps(unit) / unit
    assert found == pytest.approx((dist.mean, dist.var, dist.mode, dist.crps(1)))
    assert scaled.logpdf(0.3 * unit) == pytest.approx(dist.logpdf(0.3))


@pytest.mark.parametrize("seed", range(100))
def test_extreme_components_stay_within_the_bounds(seed):
    rng = np.random.default_rng(seed)
    low, high = np.sort(rng.choice([-INF, -1e150, -1, 0, 1e-100, 1, 1e18, INF], 2, replace=False))
    dist = StudentTMixture(
        weights=10 ** -rng.choice([0.0, 1, 10, 300], 3),
        locs=rng.choice([-1e160, -1, 0, 1e-160, 1e18, 1e150], 3),
        scales=rng.choice([1e-160, 1e-3, 1, 1e150, 1e160], 3),
        dofs=rng.choice([1e-6, 0.6, 1, 2, 3, 50, INF], 3),
        bounds=(low, high),
        seed=seed,
    )
    assert math.isfinite(dist.mean)
    for x in dist.mean, dist.mode, dist.sample(), dist.quantile(0.01), dist.interval().upper:
        assert low <= x <= high
    assert 0 <= math.sqrt(dist.var) <= (high - low) / 2 * (1 + 1e-9)
    assert dist.crps(dist.mean) >= 0
    assert 0 <= dist(low) + dist(high) <= 1 + 1e-9


@pytest.mark.parametrize("bounds", [(0.6, None), (None, 0.3), (0, 4), (-2, 1)])
def test_the_tail_score_is_the_level_of_the_narrowest_interval_that_holds_the_value(bounds):
    dist = StudentTMixture(*PARTS, bounds=bounds)
    for y in -2, 0, 0.3, 0.6, 1, 4:
        score = tail_score(dist, y)
        assert score == 1 or y in dist.interval(score + 1e-6)
        assert score == 0 or y not in dist.interval(score - 1e-6)


def test_a_bound_that_holds_the_median_is_no_anomaly():
    assert tail_score(one(-0.5, 2, 30, (0, None)), 0) == 0
    assert tail_score(one(0.5, 2, 30, (None, 0)), 0) == 0
    assert tail_score(one(-0.5, 2, 30, (0, None)), -0.1) == 1


def test_bounds_are_read_only_and_survive_a_copy():
    dist = one(0, 1, 5, [decimal.Decimal(0), INF])
    for same in dist, copy.deepcopy(dist), pickle.loads(pickle.dumps(dist)), dist.clone():
        assert (same.bounds, same.mean) == ((0, None), dist.mean)
    assert repr(dist).endswith("components=1, bounds=(0.0, None))")
    with pytest.raises(AttributeError):
        dist.bounds = None


@pytest.mark.parametrize("bounds", [None, (None, None), (-INF, INF)])
def test_two_open_sides_are_no_bounds(bounds):
    dist = StudentTMixture(*PARTS, bounds=bounds)
    assert (dist.bounds, repr(dist)) == (None, repr(StudentTMixture(*PARTS)))


@pytest.mark.parametrize(
    "bounds",
    [0, (0,), (0, 1, 2), "01", b"01", {0, 1}, ("0", 1), (math.nan, 1), (False, True), (0, 10**400)],
)
def test_bounds_that_are_no_pair_of_numbers_are_refused(bounds):
    with pytest.raises(ValueError, match=r"bounds must be a pair \(low, high\)"):
        one(0, 1, 5, bounds)


@pytest.mark.parametrize("bounds", [(1, 0), (1, 1), (INF, None), (None, -INF)])
def test_bounds_that_leave_no_room_are_refused(bounds):
    with pytest.raises(ValueError, match="bounds must have low below high"):
        one(0, 1, 5, bounds)
