import numpy as np
import pytest

REASON = "optional: see benchmarks/requirements-table1.txt"
torch = pytest.importorskip("torch", reason=REASON)
gpytorch = pytest.importorskip("gpytorch", reason=REASON)

from benchmarks import gp_baselines  # noqa: E402

X = torch.linspace(-1.5, 1.5, 30, dtype=torch.float64)
Y = torch.sin(3 * X) + torch.tensor(np.random.default_rng(0).normal(0, 0.1, 30))


def trained(model):
    for x, y in zip(X.tolist(), Y.tolist(), strict=True):
        model.learn_one({"t": x}, y)
    return model


class InterpolatedGP(gpytorch.models.ExactGP):
    """GPyTorch's own grid-interpolated GP, with the grid and hyperparameters of `wiski`."""

    def __init__(self, wiski, n_rows):
        super().__init__(X[:n_rows], Y[:n_rows], wiski.likelihood)
        self.kernel = gpytorch.kernels.GridInterpolationKernel(
            wiski.kernel, grid_size=len(wiski.grid), grid_bounds=[gp_baselines.BOUNDS]
        ).double()
        self.kernel.update_grid([wiski.grid[:, 0]])

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))


@pytest.mark.filterwarnings("ignore:A not p.d.")
@torch.no_grad()
def test_wiski_matches_gpytorchs_fantasy_update():
    with torch.enable_grad():
        wiski = trained(gp_baselines.WISKI())
    x = torch.tensor([1.6], dtype=torch.float64)
    gp = InterpolatedGP(wiski, n_rows=20).eval()
    gp(x)
    expected = gp.likelihood(gp.get_fantasy_model(X[20:], Y[20:])(x))
    dist = wiski.predict_dist_one({"t": 1.6})
    assert dist.mean == pytest.approx(expected.mean.item(), rel=1e-4)
    assert dist.var == pytest.approx(expected.variance.item(), rel=1e-4)


def test_wiski_climbs_the_exact_marginal_likelihood():
    wiski, frozen = trained(gp_baselines.WISKI()), trained(gp_baselines.WISKI(learning_rate=0))
    gp = InterpolatedGP(wiski, n_rows=30).train()
    expected = gp.likelihood(gp(X)).log_prob(Y).item()
    assert wiski.log_marginal_likelihood().item() == pytest.approx(expected)
    assert expected > frozen.log_marginal_likelihood().item()


def test_osvgp_unwhitens_q_as_gpytorch_does():
    gp = trained(gp_baselines.OSVGP(seed=1)).gp
    p, q = gp.prior_and_posterior()
    strategy = gp.variational_strategy
    assert torch.allclose(q.mean, gp(strategy.inducing_points).mean, atol=1e-3)
    divergence = torch.distributions.kl_divergence(q, p).item()
    assert divergence == pytest.approx(strategy.kl_divergence().item())


def test_osvgp_follows_its_seed_and_moves_towards_the_data():
    means = []
    for seed in 1, 1, 2:
        model = gp_baselines.OSVGP(seed)
        for _ in range(40):
            model.learn_one({"t": 0.0}, 1.0)
        means.append(model.predict_dist_one({"t": 0.0}).mean)
    assert means[0] == means[1] != means[2]
    assert means == pytest.approx([1, 1, 1], abs=0.3)
