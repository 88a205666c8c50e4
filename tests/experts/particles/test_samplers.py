"""Each sampler's long-run distribution, against quadrature of its target."""

import numpy as np
import pytest
from scipy import special, stats

from river_tpmoe import TPMoERegressor
from river_tpmoe.experts.particles.gates import restaurant as crp
from river_tpmoe.experts.particles.process import hyper as at
from river_tpmoe.experts.particles.process import likelihood as expert
from river_tpmoe.experts.particles.process import priors, rng, samplers, window
from river_tpmoe.runtime.jit import uncached
from tests import oracle, streams

gather = uncached(window.gather)

DRAWS = 40_000
ELLIPTICAL, METROPOLIS, FAMILY, VOLATILITY = range(4)
SPREAD = 0.09  # k0^2
X = np.array([-1.2, -0.7, -0.1, 0.3, 0.4, 1.0, 1.5])
Y = np.array([0.9, 1.4, 0.2, -0.5, -0.3, -1.1, 0.1])


def stream(seed=0):
    return np.array([seed], np.uint64)


def assert_follows(draws, grid, log_density, tolerance=0.015):
    weights = np.exp(log_density - log_density.max())
    cdf = (np.cumsum(weights) - weights / 2) / weights.sum()
    assert stats.ks_1samp(draws, lambda v: np.interp(v, grid, cdf)).statistic < tolerance


@uncached
def chain(move, state, target, hyper, factor, trial, draws):
    expert.fit(target.spec, hyper, 1.0, target.window, target.n, factor)
    current = samplers.score(target, hyper, factor)
    for i in range(len(draws)):
        for _ in range(4):
            if move == ELLIPTICAL:
                current = samplers.elliptical_slice(state, target, hyper, factor, current, trial)
            elif move == VOLATILITY:
                current = samplers.move_volatility(state, target, hyper, factor, current, trial)
            else:
                family = move == FAMILY
                current, _ = samplers.metropolis(
                    state, target, hyper, factor, current, trial, family
                )
        samplers.copy_vector(hyper, draws[i])


def sample(move, n=DRAWS, spoil=False, **options):
    """Run one move alone, on an expert that holds X and Y."""
    options = {"n_particles": 1, "alpha_prior": 1e-6, "dof_prior": 4.0, "move_rate": 0, **options}
    model = TPMoERegressor.paper(seed=0, **options)
    streams.learn(model, [({"x": x}, y) for x, y in zip(X, Y, strict=True)])
    shared, blocks, population, scratch = model._core.learnt.model.experts[0].filter.state
    control, block = shared.control[0], population.live[0]
    if spoil:
        shared.design[0, at.FIRST_FEATURE] = np.inf
    views = (shared.design, shared.presence, blocks.rows[block], blocks.jumps[block])
    gather(control["spec"], *views, len(X), scratch.window)
    free = shared.free[: control["n_free"]]
    target = samplers.Posterior(
        control["spec"], shared.prior, free, SPREAD, 1.0, scratch.window, len(X)
    )
    start, draws = blocks.hyper[block].copy(), np.zeros((n, blocks.hyper.shape[1]))
    chain(move, stream(), target, start.copy(), blocks.factors[block], scratch.trial, draws)
    return start, draws, shared.prior


def rbf(log_length, log_noise):
    return np.exp(-((X[:, None] - X) ** 2) / 2 / np.exp(2 * log_length)) + np.exp(
        log_noise
    ) * np.eye(len(X))


@pytest.fixture(scope="module")
def surface():
    lengths, noises = np.linspace(-7, 5, 70), np.linspace(-16, 1, 90)
    values = [[oracle.log_likelihood(rbf(a, b), Y, 4) for b in noises] for a in lengths]
    return lengths, noises, np.array(values)


@pytest.mark.parametrize("move", [ELLIPTICAL, METROPOLIS])
@pytest.mark.parametrize("noise_prior", [None, (-4.0, 1.2)])
def test_length_scale_and_noise(surface, move, noise_prior):
    lengths, noises, likelihood = surface
    if noise_prior is None:
        prior = stats.halfnorm.logpdf(np.exp(noises), scale=SPREAD**0.5) + noises
    else:
        prior = stats.norm.logpdf(noises, *noise_prior)
    posterior = likelihood + stats.norm.logpdf(lengths, -1, 1.5)[:, None] + prior
    _, draws, _ = sample(move, noise_prior=noise_prior, length_scale_prior=(-1.0, 1.5))
    assert_follows(draws[:, at.LENGTH], lengths, special.logsumexp(posterior, axis=1), 0.025)
    assert_follows(draws[:, at.NOISE], noises, special.logsumexp(posterior, axis=0), 0.025)


def test_kernel_family():
    fixed = {"length_scale_prior": 0.0, "noise_prior": -3.0}
    _, draws, _ = sample(FAMILY, kernels=at.FAMILIES, **fixed)
    r = np.abs(X[:, None] - X)
    shapes = np.exp(-(r**2) / 2), (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r), np.exp(-r)
    odds = [oracle.log_likelihood(k + np.exp(-3) * np.eye(len(X)), Y, 4) for k in shapes]
    shares = np.bincount(draws[:, at.FAMILY].astype(int), minlength=3) / DRAWS
    assert shares == pytest.approx(special.softmax(odds), abs=0.015)


def test_volatility():
    fixed = {"length_scale_prior": 0.0, "noise_prior": -4.0}
    _, draws, prior = sample(VOLATILITY, volatility=True, dof_prior=(3.0, 1.0), **fixed)
    grids = np.linspace(-5, 6, 50), np.linspace(-3, 7, 40), np.linspace(-3, 3, 50)
    scale, memory, log_nu = np.meshgrid(*grids, indexing="ij")
    nu, discount = np.exp(log_nu), special.expit(memory)
    posterior = stats.gamma.logpdf(nu, 3) + log_nu
    posterior += stats.norm.logpdf(scale, *prior[at.SCALE])
    posterior += stats.norm.logpdf(memory, *prior[at.DISCOUNT])
    squares = count = 0
    for z in np.linalg.solve(np.linalg.cholesky(rbf(0, -4)), Y):
        spread = np.sqrt((nu * np.exp(scale) + squares) / (nu + count))
        posterior += stats.t.logpdf(z, nu + count, scale=spread)
        squares, count = discount * squares + z**2, discount * count + 1
    found = draws[:, at.SCALE], draws[:, at.DISCOUNT], np.log(draws[:, at.DOF])
    for axis, others in enumerate([(1, 2), (0, 2), (0, 1)]):
        assert_follows(found[axis], grids[axis], special.logsumexp(posterior, others), 0.03)


@pytest.mark.parametrize("move", [ELLIPTICAL, METROPOLIS, VOLATILITY])
def test_a_likelihood_of_nan_is_rejected_and_the_loop_ends(move):
    start, draws, _ = sample(move, n=3, spoil=True, volatility=move == VOLATILITY)
    assert (draws == start).all()


@uncached
def gibbs_chains(state, spec, gate_prior, misfit, draws):
    nu = alpha = 1.0
    for i in range(len(draws)):
        for _ in range(3):
            nu = priors.draw_dof(state, spec, nu, misfit, 6.0)
            alpha = crp.draw_concentration(state, gate_prior, alpha, 3, 7.0)
        draws[i, 0], draws[i, 1] = np.log(nu), alpha
        draws[i, 2] = np.log(priors.draw_noise_spread(state, spec, 3, 0.4**2 + 1.0 + 0.1**2))
        draws[i, 3], draws[i, 4] = rng.normal(state), rng.gamma(state, 0.4)


def gibbs(misfit, n=DRAWS):
    spec = np.zeros(1, at.SPEC)
    spec[["dof_shape", "dof_rate", "noise_shape", "noise_scale"]] = (2, 0.1, 0.5, 0.5)
    draws = np.zeros((n, 5))
    gibbs_chains(
        stream(), spec[0], np.array([(0, 1, 2, 1, 0.8, 1)], crp.GATE_PRIOR)[0], misfit, draws
    )
    return draws.T


def test_dof():
    y, grid = np.full(6, 10**0.5), np.linspace(-4, 6, 300)
    likelihood = [oracle.log_likelihood(np.eye(6), y, nu) for nu in np.exp(grid)]
    prior = stats.gamma.logpdf(np.exp(grid), 2, scale=10) + grid
    assert_follows(gibbs(y @ y)[0], grid, likelihood + prior)
    assert (gibbs(np.nan, 3)[0] == 0).all()


def test_alpha():
    grid = np.linspace(0.002, 20, 5000)
    partition = 3 * np.log(grid) + special.gammaln(grid) - special.gammaln(grid + 7)
    assert_follows(gibbs(1.0)[1], grid, stats.gamma.logpdf(grid, 0.8) + partition)


def test_noise_spread():
    grid = np.linspace(-6, 10, 2000)
    likelihood = sum(stats.norm.logpdf(h, scale=np.exp(grid / 2)) for h in (0.4, 1.0, 0.1))
    prior = stats.invgamma.logpdf(np.exp(grid), 0.5, scale=0.5) + grid
    assert_follows(gibbs(1.0)[2], grid, likelihood + prior)


def test_normal_and_gamma_draws():
    *_, normals, gammas = gibbs(1.0)
    assert stats.ks_1samp(normals, stats.norm.cdf).statistic < 0.01
    assert stats.ks_1samp(gammas, stats.gamma(0.4).cdf).statistic < 0.01
