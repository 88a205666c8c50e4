"""The defaults and their peers on real streams and tables: `python -m benchmarks.streams`.

Raw rows go in, with their text, dates and gaps. The MSE is one step ahead from the 101st row, over
the variance of the target. The log density is that of the standardised target.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks import data, peers, stream_peers
from benchmarks.scoring import coverage, geometric_mean, print_table, run
from benchmarks.stream_peers import WARM_UP, Peer
from river_tpmoe import TPMoERegressor

# The best peer's MSE on each whole file, from the README of the data folder. Among the streams'
# peers was SGBR. The category tables had only LightGBM.
RECORDED = {
    "streams": {
        "bike": 0.0632,
        "california": 0.172,
        "kin8nm": 0.308,
        "house8l": 0.385,
        "metro_traffic": 0.0775,
        "abalone": 0.386,
        "nz_energy": 0.249,
        "air_quality": 0.103,
    },
    "categories": {"ames": 0.126, "cps1988": 0.820, "txhousing": 0.0409},
}
PEERS = {"streams": stream_peers.ON_STREAMS, "categories": stream_peers.ON_CATEGORIES}


class Scores(NamedTuple):
    mse: float
    coverage_50: float
    coverage_95: float
    log_density: float


def score(stream: data.Stream, seed: int) -> Scores:
    found = run(TPMoERegressor(seed=seed, n_jobs=1), stream, skip=WARM_UP)
    inner, outer = (coverage(found.pits, level) for level in (0.5, 0.95))
    return Scores(found.mse, inner, outer, float(found.log_densities.mean()))


def score_model(
    pool: Executor, streams: dict[str, data.Stream], seeds: Sequence[int]
) -> dict[str, Scores]:
    """Each stream's scores, as means over the seeds."""
    jobs = {
        name: [pool.submit(score, rows, seed) for seed in seeds] for name, rows in streams.items()
    }
    return {name: Scores(*np.mean([job.result() for job in jobs[name]], axis=0)) for name in jobs}


def score_peer(
    pool: Executor, peer: Peer, streams: dict[str, data.Stream], seeds: Sequence[int]
) -> dict[str, float]:
    """Each stream's MSE, as a mean over the seeds if the peer takes one."""
    seeds = seeds if peer.seeded else [0]
    jobs = {
        name: [pool.submit(stream_peers.mse, peer, rows, seed) for seed in seeds]
        for name, rows in streams.items()
    }
    return {name: float(np.mean([job.result() for job in jobs[name]])) for name in jobs}


def print_scores(title: str, scores: dict[str, Scores]) -> None:
    rows = [
        (
            name,
            s.mse,
            f"{100 * s.coverage_50:.1f}",
            f"{100 * s.coverage_95:.1f}",
            f"{s.log_density:.3f}",
        )
        for name, s in scores.items()
    ]
    print_table([title, "MSE", "50% coverage", "95% coverage", "Log density"], rows)


def print_comparison(
    title: str,
    ours: dict[str, float],
    live: dict[str, dict[str, float]],
    recorded: dict[str, float],
) -> None:
    """Print our MSE beside each live peer's, and over the best live and the recorded one."""
    best = {}
    if live:
        best["÷ best peer"] = {name: min(peer[name] for peer in live.values()) for name in ours}
    if recorded:
        best["÷ recorded best"] = recorded
    if not best:
        return
    ratios = [{name: ours[name] / theirs[name] for name in ours} for theirs in best.values()]
    rows = [[name, *(column[name] for column in (ours, *live.values(), *ratios))] for name in ours]
    for label, summary in ("Geometric mean", geometric_mean), ("Worst", max):
        rows.append([label, *[""] * (1 + len(live)), *(summary(r.values()) for r in ratios)])
    print_table([title, "MSE", *live, *best], rows)


def _load(folder: str, name: str) -> data.Stream:
    path = data.DATA / folder / f"{name}.csv"
    if not path.exists():
        raise SystemExit(f"no file {path}: see docs/benchmarks.md")
    return data.read_raw(path)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    names = [name for folder in RECORDED.values() for name in folder]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=peers.SEEDS, help="default: 1 2 3")
    parser.add_argument(
        "--streams", nargs="+", choices=names, default=names, metavar="NAME", help="of: %(choices)s"
    )
    parser.add_argument("--no-peers", action="store_true", help="run only our own model")
    parser.add_argument("--rows", type=int, help="cut each file short; drops the recorded figures")
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    options = parser.parse_args(arguments)
    if options.rows is not None and options.rows <= WARM_UP:
        parser.error(f"--rows must be above {WARM_UP}, the rows that are not scored")
    if options.jobs is not None and options.jobs < 1:
        parser.error("--jobs must be at least 1")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    with ProcessPoolExecutor(options.jobs) as pool:
        for folder, recorded in RECORDED.items():
            names = [name for name in recorded if name in options.streams]
            if not names:
                continue
            rivals = {} if options.no_peers else stream_peers.installed(PEERS[folder])
            streams = {name: _load(folder, name)[: options.rows] for name in names}
            scores = score_model(pool, streams, options.seeds)
            print_scores(folder.title(), scores)
            live = {name: score_peer(pool, p, streams, options.seeds) for name, p in rivals.items()}
            ours = {name: found.mse for name, found in scores.items()}
            print_comparison(folder.title(), ours, live, {} if options.rows else recorded)


if __name__ == "__main__":
    main()
