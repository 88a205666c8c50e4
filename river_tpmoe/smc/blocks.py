"""The model's functions, applied to one block of the pool."""

from __future__ import annotations

from river_tpmoe.jit import inner
from river_tpmoe.model import Ints, Record
from river_tpmoe.model.expert import condition, fit, weigh
from river_tpmoe.model.window import Window, gather
from river_tpmoe.smc.state import EMPTY, Pool, Shared


@inner
def minibatch_power(control: Record, expert: Record) -> float:
    """N_k / B for a subsampled expert, else 1."""
    return expert.count / expert.size if control.subsample else 1.0


@inner
def gather_block(shared: Shared, pool: Pool, block: int, n: int, window: Window) -> None:
    """Load the first `n` rows of a block into `window`."""
    spec = shared.control[0].spec
    gather(spec, shared.design, shared.presence, pool.rows[block], pool.jumps[block], n, window)


@inner
def fit_block(shared: Shared, pool: Pool, block: int, n: int, window: Window) -> None:
    """Factorise the first `n` rows of a block afresh. They stay in `window`."""
    control = shared.control[0]
    gather_block(shared, pool, block, n, window)
    power = minibatch_power(control, pool.experts[block])
    fit(control.spec, pool.hyper[block], power, window, n, pool.factors[block])


@inner
def condition_block(shared: Shared, pool: Pool, block: int, n: int, window: Window) -> float:
    """Solve row `n` of a block against the factor of those before it; return K_22."""
    control = shared.control[0]
    gather_block(shared, pool, block, n + 1, window)
    power = minibatch_power(control, pool.experts[block])
    factor, column = pool.factors[block], pool.columns[block]
    return condition(control.spec, pool.hyper[block], power, window, n, factor, column)


@inner
def weigh_block(shared: Shared, pool: Pool, block: int) -> float:
    """Bring a block's evidence up to date with its factor, and return the log likelihood."""
    spec, size = shared.control[0].spec, pool.experts[block].size
    evidence = weigh(spec, pool.hyper[block], pool.factors[block], size, pool.rows.shape[1])
    kept = pool.evidence[block]
    kept.mean, kept.mean_variance = evidence.mean, evidence.mean_variance
    kept.squares, kept.count = evidence.squares, evidence.n_points
    return evidence.log_likelihood


@inner
def keep_only(slots: Ints, kept: int) -> None:
    """Drop all of a particle's experts but one."""
    for slot in range(len(slots)):
        if slot != kept:
            slots[slot] = EMPTY
