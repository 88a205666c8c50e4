"""The arithmetic rates of the two hottest loops, against the most that one core can do."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import data, timing
from river_tpmoe.experts.neighbours.expert import Neighbours
from river_tpmoe.experts.neighbours.search import find_neighbours
from river_tpmoe.experts.particles.blocks import gather_block
from river_tpmoe.experts.particles.process.kernels import fill_matrix, prepare
from river_tpmoe.experts.particles.process.likelihood import fit
from river_tpmoe.runtime.jit import uncached
from river_tpmoe.runtime.jit.simd import LANES, add_product, load, store


@uncached
def _multiply_adds(x: np.ndarray, repeats: int) -> None:
    """Six independent chains in registers, enough to keep two FMA units full."""
    a, b, c = load(x, 0), load(x, 8), load(x, 16)
    d, e, f = load(x, 24), load(x, 32), load(x, 40)
    for _ in range(repeats):
        a, b, c = add_product(0.5, a, 0.5), add_product(0.5, b, 0.5), add_product(0.5, c, 0.5)
        d, e, f = add_product(0.5, d, 0.5), add_product(0.5, e, 0.5), add_product(0.5, f, 0.5)
    store(x, 0, a + b + c + d + e + f)


@uncached
def _fits(state: Any, block: int, factorise: bool, repeats: int) -> None:
    shared, blocks, _, scratch = state
    spec, hyper, n = shared.control[0].spec, blocks.hyper[block], blocks.clusters[block].size
    gather_block(shared, blocks, block, n, scratch.window)
    for _ in range(repeats):
        if factorise:
            fit(spec, hyper, 1.0, scratch.window, n, scratch.trial.factor)
        else:
            kernel = prepare(spec, hyper, 1.0, scratch.window)
            fill_matrix(kernel, scratch.window, n, scratch.trial.factor)


@uncached
def _searches(process: Any, table: Any, repeats: int) -> None:
    for _ in range(repeats):
        find_neighbours(process, table, table.work[0], table.status[0].size)


def _seconds(function: Any, *args: Any, repeats: int) -> float:
    times = []
    for _ in range(20):
        start = time.perf_counter()
        function(*args, repeats)
        times.append(time.perf_counter() - start)
    return min(times) / repeats


def _peak_flops() -> float:
    return 6 * 2 * LANES / _seconds(_multiply_adds, np.arange(48.0), repeats=2_000_000)


def _factor_flops() -> dict[str, float]:
    """Useful operations a second, for a full RBF expert on 10 features. Padding does not count."""
    model = timing.steady(data.friedman(300), 300, kernels=("rbf",), period=None).model
    particles = model._core.learnt.model.experts[0].filter
    state = particles.state
    live = state.population.live[: particles.control["n_live"]]
    block = int(live[state.blocks.clusters["size"][live].argmax()])
    n = int(state.blocks.clusters["size"][block])
    both, kernel = (_seconds(_fits, state, block, whole, repeats=1000) for whole in (True, False))
    # An entry takes 6 operations a feature, and 32 for the exponential and the sums.
    cholesky, entries = n**3 / 3, n * (n + 1) / 2 * (6 * 10 + 32)
    return {
        "Kernel + Cholesky": (cholesky + entries) / both,
        "Cholesky alone": cholesky / (both - kernel),
    }


def _search_flops() -> float:
    """The same for a full memory on 10 features. Choosing the nearest only adds time."""
    model = timing.steady(data.friedman(timing.FULL)).model
    model.predict_one(data.friedman(1)[0][0])
    experts = model._core.learnt.model.experts
    neighbours = next(expert for expert in experts if isinstance(expert, Neighbours))
    process, table = neighbours.process, neighbours.inputs.data.table
    # A difference, its square, the cap, the weight and the sum.
    operations = 5 * len(process.inputs) * int(table.status[0]["size"])
    return operations / _seconds(_searches, process, table, repeats=1000)


def shares() -> Iterator[tuple[str, float]]:
    top = _peak_flops()
    yield "One core's peak, GFLOP/s", top / 1e9
    for name, flops in _factor_flops().items():
        yield f"{name}, % of peak", 100 * flops / top
    # It is in single precision, whose peak is twice as high.
    yield "Neighbour search, % of peak", 100 * _search_flops() / (2 * top)
