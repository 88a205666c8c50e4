"""The predictive distribution: a weighted mixture of Student-t distributions."""

from __future__ import annotations

import math
import random
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from river import conf
from river.proba.base import ContinuousDistribution

from river_tpmoe.distribution import crps, mixture

# Overflow and log(0) are expected far from a component, and the formulas allow for them.
_quietly = np.errstate(all="ignore")


class StudentTMixture(ContinuousDistribution):
    """A weighted mixture of Student-t distributions, as `predict_dist_one` returns it.

    It is a frozen prediction: it holds its own copy of the components and does not change when
    the model learns. Every method takes one number and describes the whole mixture.

    Parameters
    ----------
    weights
        The share of each component. They are rescaled to sum to 1, and may be 0.
    locs
        The centre of each component.
    scales
        The scale of each component, above 0.
    dofs
        The degrees of freedom of each component, above 0. `math.inf` gives a Gaussian.
    n_samples
        The number of observations that the prediction rests on.
    seed
        Seed for `sample`.

    Examples
    --------
    >>> from river_tpmoe import StudentTMixture

    >>> dist = StudentTMixture(weights=[0.8, 0.2], locs=[10, 15], scales=[1, 2], dofs=[30, 4])
    >>> dist
    StudentTMixture(mean=11, sd=2.54109, components=2)

    >>> interval = dist.interval(0.9)
    >>> round(interval.lower, 2), round(interval.upper, 2)
    (8.39, 16.48)

    >>> round(dist.sf(20), 4)
    0.0067

    """

    def __init__(
        self,
        weights: ArrayLike,
        locs: ArrayLike,
        scales: ArrayLike,
        dofs: ArrayLike,
        *,
        n_samples: float = 0,
        seed: int | None = None,
    ):
        # River's constructor is not called: it seeds a generator, which costs more than all of
        # this and which only `sample` needs.
        self.seed = seed
        self._generator: random.Random | None = None
        self._n_samples = n_samples
        self._table = _checked_table(weights, locs, scales, dofs)
        self._prepared: mixture.Mixture | None = None

    @property
    def _mix(self) -> mixture.Mixture:
        if self._prepared is None:
            self._prepared = mixture.prepare(self._table)
        return self._prepared

    def _row(self, index: int) -> np.ndarray:
        row = self._table[index]
        row.flags.writeable = False
        return row

    @property
    def weights(self) -> np.ndarray:
        """The share of each component; they sum to 1."""
        return self._row(0)

    @property
    def locs(self) -> np.ndarray:
        """The centre of each component."""
        return self._row(1)

    @property
    def scales(self) -> np.ndarray:
        """The scale of each component."""
        return self._row(2)

    @property
    def dofs(self) -> np.ndarray:
        """The degrees of freedom of each component."""
        return self._row(3)

    @property
    def n_samples(self) -> float:
        """The number of observations that the prediction rests on."""
        return self._n_samples

    @property
    def mean(self) -> float:
        """The weighted mean of `locs`, which is the expectation wherever that exists."""
        weights, locs = self._table[0], self._table[1]
        origin = locs[weights.argmax()]  # keeps the digits that a large common offset would cost
        return float(origin + weights.dot(locs - origin))

    @property
    @_quietly
    def var(self) -> float:
        """The variance; infinite if a component has 2 degrees of freedom or fewer."""
        weights, locs, scales, dofs = self._mix[:4]
        if dofs.min() <= 2:
            return math.inf
        gaps = locs - locs[weights.argmax()]
        gaps -= weights.dot(gaps)
        return float((weights * scales).dot(scales / (1 - 2 / dofs)) + (weights * gaps).dot(gaps))

    @property
    @_quietly
    def mode(self) -> float:
        """The value with the highest density."""
        return mixture.mode(self._mix)

    @_quietly
    def __call__(self, x: float) -> float:
        """Return the density at `x`."""
        return float(np.exp(self.logpdf(x)))

    @_quietly
    def logpdf(self, x: float) -> float:
        """Return the log of the density at `x`, also where the density itself underflows."""
        return mixture.logpdf(self._mix, _number(x))

    @_quietly
    def cdf(self, x: float) -> float:
        """Return the probability of a value of at most `x`."""
        mix = self._mix
        return min(float(mixture.lower_tails(mix, _number(x) - mix.locs).dot(mix.weights)), 1.0)

    @_quietly
    def sf(self, x: float) -> float:
        """Return the probability of a value above `x`, also where `1 - cdf(x)` rounds to 0."""
        mix = self._mix
        return min(float(mixture.lower_tails(mix, mix.locs - _number(x)).dot(mix.weights)), 1.0)

    @_quietly
    def quantile(self, q: float) -> float:
        """Return the value that has the probability `q` below it."""
        q = _probability("q", q)
        return mixture.quantile(self._mix, min(q, 1 - q), upper=q > 0.5)

    @_quietly
    def interval(self, level: float = 0.95) -> conf.Interval:
        """Return the interval that holds the probability `level` and leaves equal tails."""
        tail = (1 - _probability("level", level)) / 2
        lower = mixture.quantile(self._mix, tail, upper=False)
        upper = mixture.quantile(self._mix, tail, upper=True)
        # At a level near 0, rounding can swap the two.
        return conf.Interval(lower=min(lower, upper), upper=max(lower, upper))

    @_quietly
    def crps(self, x: float) -> float:
        """Return the continuous ranked probability score of the outcome `x`; lower is better.

        It is in the units of `x` and good to about six digits. It is infinite if a component has
        half a degree of freedom or less.
        """
        return crps.crps(self._mix, _number(x))

    @_quietly
    def sample(self) -> float:
        """Draw one value."""
        if self._generator is None:
            self._generator = random.Random(self.seed)
        rng, mix = self._generator, self._mix
        [k] = rng.choices(range(len(mix.weights)), mix.weights.tolist())
        half = float(mix.dofs[k]) / 2
        precision = rng.gammavariate(half, 1 / half) if half < 1e12 else 1.0
        return float(mix.locs[k] + mix.scales[k] * rng.gauss() / np.sqrt(precision))

    def update(self, x: float) -> NoReturn:
        """Raise `NotImplementedError`: a prediction does not learn, its model does."""
        raise NotImplementedError(
            "a StudentTMixture is a frozen prediction: call the model's learn_one and predict again"
        )

    def revert(self, x: float) -> NoReturn:
        """Raise `NotImplementedError`: a prediction has no observations to forget."""
        raise NotImplementedError("a StudentTMixture is a frozen prediction: nothing to revert")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_prepared": None}  # so that a pickle names no internal class

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(mean={self.mean:.6g}, sd={math.sqrt(self.var):.6g}, "
            f"components={self._table.shape[1]})"
        )

    __str__ = __repr__


def _checked_table(*rows: ArrayLike) -> np.ndarray:
    """Copy weights, locs, scales and dofs into one (4, K) array, with weights that sum to 1."""
    shape_rule = (
        "weights, locs, scales and dofs must be sequences of numbers, of one length above 0"
    )
    try:
        table = np.array(rows, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(shape_rule) from error
    if table.ndim != 2 or not table.size:
        raise ValueError(shape_rule)
    least, most = table.min(axis=1).tolist(), table.max(axis=1).tolist()  # NaN fails every test
    if not (least[0] >= 0 and 0 < most[0] < math.inf):
        raise ValueError("weights must be finite, at least 0 and not all 0")
    if not (-math.inf < least[1] and most[1] < math.inf):
        raise ValueError("locs must be finite")
    if not (least[2] > 0 and most[2] < math.inf):
        raise ValueError("scales must be finite and above 0")
    if not least[3] > 0:
        raise ValueError("dofs must be above 0")
    weights = table[0]
    if most[0] > 1:
        weights /= most[0]  # their sum could overflow
    weights /= weights.sum()
    return table


def _number(x: float) -> float:
    if math.isnan(x):
        raise ValueError("x must be a number, got NaN")
    return float(x)


def _probability(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"{name} must be between 0 and 1, got {value!r}")
    return float(value)
