"""The functions of `process`, applied to the cluster in one block."""

from __future__ import annotations

from river_tpmoe.experts.particles.process.likelihood import condition, fit, weigh
from river_tpmoe.experts.particles.process.window import Window, gather
from river_tpmoe.experts.particles.state import Blocks, Shared
from river_tpmoe.runtime.arrays import Record
from river_tpmoe.runtime.jit import inner


@inner
def minibatch_power(control: Record, cluster: Record) -> float:
    """N_k / B for a subsampled cluster, else 1."""
    return cluster.count / cluster.size if control.subsample else 1.0


@inner
def gather_block(shared: Shared, blocks: Blocks, block: int, n: int, window: Window) -> None:
    """Load the first `n` rows of a block into `window`."""
    spec = shared.control[0].spec
    gather(spec, shared.design, shared.presence, blocks.rows[block], blocks.jumps[block], n, window)


@inner
def fit_block(shared: Shared, blocks: Blocks, block: int, n: int, window: Window) -> None:
    """Factorise the first `n` rows of a block afresh. They stay in `window`."""
    control = shared.control[0]
    gather_block(shared, blocks, block, n, window)
    power = minibatch_power(control, blocks.clusters[block])
    fit(control.spec, blocks.hyper[block], power, window, n, blocks.factors[block])


@inner
def condition_block(shared: Shared, blocks: Blocks, block: int, n: int, window: Window) -> float:
    """Solve row `n` of a block against the factor of those before it; return K_22."""
    control = shared.control[0]
    gather_block(shared, blocks, block, n + 1, window)
    power = minibatch_power(control, blocks.clusters[block])
    factor, column = blocks.factors[block], blocks.solved[block]
    return condition(control.spec, blocks.hyper[block], power, window, n, factor, column)


@inner
def weigh_block(shared: Shared, blocks: Blocks, block: int) -> float:
    """Bring a block's evidence up to date with its factor, and return the log likelihood."""
    spec, size = shared.control[0].spec, blocks.clusters[block].size
    evidence = weigh(spec, blocks.hyper[block], blocks.factors[block], size, blocks.rows.shape[1])
    kept = blocks.evidence[block]
    kept.mean, kept.mean_variance = evidence.mean, evidence.mean_variance
    kept.squares, kept.count = evidence.squares, evidence.n_points
    return evidence.log_likelihood
