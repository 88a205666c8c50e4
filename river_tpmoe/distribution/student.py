"""The predictive distribution: a weighted mixture of Student-t distributions."""

from __future__ import annotations

import math
import random
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from river import conf
from river.proba.base import ContinuousDistribution

from river_tpmoe.distribution import clipped, crps, mixture, quantiles
from river_tpmoe.distribution.bounds import Bounds, read_bounds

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
    bounds
        `(low, high)`, either of which may be None. Values are clipped to them: the probability
        beyond a bound sits on the bound itself, and every method describes the clipped value.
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

    >>> sales = StudentTMixture([1], [-0.5], [2], [30], bounds=(0, None))
    >>> round(sales.cdf(0), 2), sales.quantile(0.5), round(sales.mean, 2)
    (0.6, 0.0, 0.59)

    """

    # On the class, so that a pickle that holds no bounds opens without any.
    _bounded = False
    _low = -math.inf
    _high = math.inf

    def __init__(
        self,
        weights: ArrayLike,
        locs: ArrayLike,
        scales: ArrayLike,
        dofs: ArrayLike,
        *,
        bounds: Bounds | None = None,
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
        if bounds is not None:
            self._low, self._high = read_bounds(bounds)
            self._bounded = math.isfinite(self._low) or math.isfinite(self._high)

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
    def bounds(self) -> Bounds | None:
        """`(low, high)`, with None for an open side; None if both are open."""
        if not self._bounded:
            return None
        low, high = self._low, self._high
        return (None if math.isinf(low) else low, None if math.isinf(high) else high)

    @property
    def n_samples(self) -> float:
        """The number of observations that the prediction rests on."""
        return self._n_samples

    @property
    def mean(self) -> float:
        """The expectation. A component too heavy-tailed to have one counts as its clipped loc."""
        if not self._bounded:
            return mixture.centre(self._table[0], self._table[1])
        with np.errstate(all="ignore"):
            return clipped.mean(self._mix, self._low, self._high)

    @property
    @_quietly
    def var(self) -> float:
        """The variance; infinite if a side is open and a component has 2 `dofs` or fewer."""
        if self._bounded:
            return clipped.var(self._mix, self._low, self._high)
        weights, locs, scales, dofs = self._mix[:4]
        if dofs.min() <= 2:
            return math.inf
        gaps = locs - locs[weights.argmax()]
        gaps -= weights.dot(gaps)
        return float((weights * scales).dot(scales / (1 - 2 / dofs)) + (weights * gaps).dot(gaps))

    @property
    @_quietly
    def mode(self) -> float:
        """The value with the highest density, or a bound that outweighs all values within."""
        if self._bounded:
            on_low, on_high = self(self._low), self(self._high)
            if max(on_low, on_high) > 1 - on_low - on_high:
                return self._low if on_low >= on_high else self._high
        return mixture.mode(self._mix, self._low, self._high)

    @_quietly
    def __call__(self, x: float) -> float:
        """Return the density at `x` or, on a bound, the probability of that bound."""
        return float(np.exp(self.logpdf(x)))

    def logpdf(self, x: float) -> float:
        """Return the log of the density at `x`, also where the density itself underflows.

        On a bound it is the log of that bound's probability, as in a censored likelihood.
        """
        mix, x = self._mix, _number(x)
        if self._low < x < self._high:
            return mixture.logpdf(mix, x)
        if math.isinf(x) or x not in (self._low, self._high):
            return -math.inf
        return mixture.tail(mix, x, 1.0 if x == self._low else -1.0)[1]

    def cdf(self, x: float) -> float:
        """Return the probability of a value of at most `x`."""
        mix, x = self._mix, _number(x)
        if self._bounded and not self._low <= x < self._high:
            return float(x >= self._high)
        return mixture.tail(mix, x, 1.0)[0]

    def sf(self, x: float) -> float:
        """Return the probability of a value above `x`, also where `1 - cdf(x)` rounds to 0."""
        mix, x = self._mix, _number(x)
        if self._bounded and not self._low <= x < self._high:
            return float(x < self._low)
        return mixture.tail(mix, x, -1.0)[0]

    def quantile(self, q: float) -> float:
        """Return the value that has the probability `q` below it."""
        q = _probability("q", q)
        return self._clip(quantiles.quantile(self._mix, min(q, 1 - q), -1.0 if q > 0.5 else 1.0))

    def interval(self, level: float = 0.95) -> conf.Interval:
        """Return the interval that holds the probability `level` and leaves equal tails.

        An interval that ends on a bound includes all of that bound's probability, so it holds more.
        """
        tail = (1 - _probability("level", level)) / 2
        lower = self._clip(quantiles.quantile(self._mix, tail, 1.0))
        upper = self._clip(quantiles.quantile(self._mix, tail, -1.0))
        # At a level near 0, rounding can swap the two.
        return conf.Interval(lower=min(lower, upper), upper=max(lower, upper))

    @_quietly
    def crps(self, x: float) -> float:
        """Return the continuous ranked probability score of the outcome `x`; lower is better.

        It is in the units of `x` and good to about six digits. It is infinite if a side is open
        and a component has half a degree of freedom or less.
        """
        return crps.crps(self._mix, _number(x), self._low, self._high)

    @_quietly
    def sample(self) -> float:
        """Draw one value."""
        if self._generator is None:
            self._generator = random.Random(self.seed)
        rng, mix = self._generator, self._mix
        [k] = rng.choices(range(len(mix.weights)), mix.weights.tolist())
        half = float(mix.dofs[k]) / 2
        precision = rng.gammavariate(half, 1 / half) if half < 1e12 else 1.0
        return self._clip(float(mix.locs[k] + mix.scales[k] * rng.gauss() / np.sqrt(precision)))

    def _clip(self, x: float) -> float:
        return self._low if x <= self._low else self._high if x >= self._high else x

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _prepared=None)  # one of format version 1 has other fields

    def __repr__(self) -> str:
        bounds = f", bounds={self.bounds}" if self._bounded else ""
        return (
            f"{type(self).__name__}(mean={self.mean:.6g}, sd={math.sqrt(self.var):.6g}, "
            f"components={self._table.shape[1]}{bounds})"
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
    if (broken := mixture.normalise(table)) >= 0:
        raise ValueError(mixture.RULES[broken])
    return table


def _number(x: float) -> float:
    if math.isnan(x):
        raise ValueError("x must be a number, got NaN")
    return float(x)


def _probability(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"{name} must be between 0 and 1, got {value!r}")
    return float(value)
