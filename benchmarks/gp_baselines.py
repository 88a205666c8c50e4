"""The two single-GP baselines of the paper's Table 1, on GPyTorch.

Both have a zero mean, a scaled RBF kernel and 50 inducing points, start from GPyTorch's default
hyperparameters, and take one Adam step a row. They are written from the methods' descriptions and
are not the code that the paper ran, so expect the published figures only roughly.

Where they differ from the originals:

- Both are told the range of x in advance and keep their inducing points on an even grid over it.
  Neither is pre-trained on a first batch, and neither learns a projection of the inputs.
- The paper gives no learning rate. Ours is the same for all five series and is not tuned for
  accuracy. It matters: ten times as much lowers WISKI's error on Brent and Canada a good deal, and
  worsens its log score.
- WISKI (Stanton, Maddox, Delbridge and Wilson, 2021) keeps WᵀW itself and factorises a 50 by 50
  matrix at each row, where the original updates a low-rank root of it. The update is that of
  GPyTorch's `get_fantasy_model`, and is tested against it. That method is not called because its
  caches have the noise built in, which would stop the noise from being learnt.
- OSVGP (Bui, Nguyen and Turner, 2017) also moves its inducing points in the original, and for a
  Gaussian likelihood has a closed form for q(u). Here q(u) follows the gradient, since the paper
  ran it with one optimisation step a row. One step is too few to fit.

`make figures GROUP=table1` installs GPyTorch, from `benchmarks/requirements-table1.txt`.
"""

from __future__ import annotations

import math

import gpytorch
import torch
from gpytorch.utils.interpolation import Interpolation
from torch.distributions import MultivariateNormal, kl_divergence

from river_tpmoe import StudentTMixture

N_INDUCING = 50
BOUNDS = (-2.0, 2.0)  # a standardised row index lies within ±√3
LEARNING_RATE = 0.01
KL_WEIGHT = 1e-3  # below 1, or a single row could not move q(u)


def use_one_thread() -> None:
    """Time the baselines on one core, as our models are."""
    torch.set_num_threads(1)


def _tensor(*values: float) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float64)


def _grid() -> torch.Tensor:
    return torch.linspace(*BOUNDS, N_INDUCING, dtype=torch.float64)[:, None]


def _kernel() -> gpytorch.kernels.Kernel:
    return gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel()).double()


def _gaussian(mean: torch.Tensor, variance: torch.Tensor) -> StudentTMixture:
    return StudentTMixture([1], [mean.item()], [math.sqrt(variance.item())], [math.inf])


def _normal(mean: torch.Tensor, factor: torch.Tensor) -> MultivariateNormal:
    return MultivariateNormal(mean, scale_tril=factor, validate_args=False)


def _descend(optimiser: torch.optim.Optimizer, loss: torch.Tensor) -> None:
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


class WISKI:
    """An exact GP with the kernel W K Wᵀ, where W interpolates from the grid and K is its kernel.

    By Woodbury's identity the rows matter only through WᵀW, Wᵀy and yᵀy, so a step takes constant
    time. It has no randomness.
    """

    def __init__(self, learning_rate: float = LEARNING_RATE):
        self.grid, self.kernel = _grid(), _kernel()
        self.likelihood = gpytorch.likelihoods.GaussianLikelihood().double()
        parameters = [*self.kernel.parameters(), *self.likelihood.parameters()]
        self.optimiser = torch.optim.Adam(parameters, lr=learning_rate)
        self.ww = torch.zeros(N_INDUCING, N_INDUCING, dtype=torch.float64)
        self.wy = torch.zeros(N_INDUCING, dtype=torch.float64)
        self.yy, self.n = 0.0, 0

    def _weights(self, x: dict[str, float]) -> torch.Tensor:
        indices, values = Interpolation().interpolate([self.grid[:, 0]], _tensor(x["t"])[:, None])
        return torch.zeros_like(self.wy).index_add(0, indices[0], values[0])

    def _posterior(self) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the covariance of the grid's values given the rows, and log |I + K WᵀW / σ²|."""
        prior = self.kernel(self.grid).to_dense()
        system = torch.eye(N_INDUCING) + prior @ self.ww / self.likelihood.noise
        return torch.linalg.solve(system, prior), torch.logdet(system)

    def log_marginal_likelihood(self) -> torch.Tensor:
        covariance, log_determinant = self._posterior()
        noise = self.likelihood.noise[0]
        misfit = (self.yy - self.wy @ covariance @ self.wy / noise) / noise
        return -(misfit + log_determinant + self.n * torch.log(math.tau * noise)) / 2

    @torch.no_grad()
    def predict_dist_one(self, x: dict[str, float]) -> StudentTMixture:
        w, noise = self._weights(x), self.likelihood.noise
        gain = w @ self._posterior()[0]
        return _gaussian(gain @ self.wy / noise, gain @ w + noise)

    def learn_one(self, x: dict[str, float], y: float) -> None:
        w = self._weights(x)
        self.ww += torch.outer(w, w)
        self.wy += y * w
        self.yy += y * y
        self.n += 1
        _descend(self.optimiser, -self.log_marginal_likelihood() / self.n)


class _SparseGP(gpytorch.models.ApproximateGP):
    def __init__(self) -> None:
        q = gpytorch.variational.CholeskyVariationalDistribution(N_INDUCING)
        super().__init__(
            gpytorch.variational.VariationalStrategy(
                self, _grid(), q, learn_inducing_locations=False
            )
        )
        self.kernel = _kernel()

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))

    def prior_and_posterior(self) -> tuple[MultivariateNormal, MultivariateNormal]:
        """Return p(u) and q(u). GPyTorch holds q whitened by the prior's Cholesky factor."""
        strategy = self.variational_strategy
        prior = self.kernel(strategy.inducing_points).add_jitter(strategy.jitter_val)
        factor = torch.linalg.cholesky(prior.to_dense())
        white = strategy._variational_distribution
        mean = factor @ white.variational_mean
        root = factor @ white.chol_variational_covar.tril()
        return _normal(torch.zeros_like(mean), factor), _normal(mean, root * root.diagonal().sign())


class OSVGP:
    """A sparse variational GP on the streaming bound, where the last q(u) stands for past rows."""

    def __init__(self, seed: int, learning_rate: float = LEARNING_RATE):
        self.gp = _SparseGP().double()
        self.likelihood = gpytorch.likelihoods.GaussianLikelihood().double()
        parameters = [*self.gp.parameters(), *self.likelihood.parameters()]
        self.optimiser = torch.optim.Adam(parameters, lr=learning_rate)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.gp(_tensor(0.0))  # the first call draws the initial q(u)

    @torch.no_grad()
    def predict_dist_one(self, x: dict[str, float]) -> StudentTMixture:
        f = self.gp(_tensor(x["t"]))
        return _gaussian(f.mean, f.variance + self.likelihood.noise)

    def learn_one(self, x: dict[str, float], y: float) -> None:
        fit = self.likelihood.expected_log_prob(_tensor(y), self.gp(_tensor(x["t"]))).sum()
        p, q = self.gp.prior_and_posterior()
        old_p, old_q = (_normal(d.loc.detach(), d.scale_tril.detach()) for d in (p, q))
        penalty = kl_divergence(q, p) + kl_divergence(q, old_q) - kl_divergence(q, old_p)
        _descend(self.optimiser, KL_WEIGHT * penalty - fit)
