"""The defaults with one thing changed at a time: `python -m benchmarks.ablation`.

Each model runs on the series and tables of `benchmarks.accuracy`. One with another option also runs
on a sine with spikes, and one that lacks an expert on the first streams of `benchmarks.traits`.

There is one seed, and another moves the tables' MSE by up to 7%. Most options act on the particle
filter, and the other experts make up for much of what it loses. `sparse_priors`, `calibrate` and
the naive experts are there for pure noise, coverage and the worst streams, which means hardly show.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any
from unittest import mock

from benchmarks import accuracy, command, data, naive, peers, scoring, traits
from benchmarks.scoring import geometric_mean, percent_covered, pooled, print_table
from benchmarks.synthetic import spike_ratio
from river_tpmoe import GPMoERegressor, TPMoERegressor
from river_tpmoe.experts import registry

SEED, N_GENERATED = 1, 100
ABLATIONS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "`n_particles=32`": {"n_particles": 32},
    "`window=48`": {"window": 48},
    "`memory=0`": {"memory": 0},
    "`local_mean=False`": {"local_mean": False},
    "`drift=False`": {"drift": False},
    "`trend=False`": {"trend": False},
    "`cycle=False`": {"cycle": False},
    "`period=None`": {"period": None},
    "`linear=False`": {"linear": False},
    "`feature_scales=False`": {"feature_scales": False},
    '`kernels=("rbf",)`': {"kernels": ("rbf",)},
    "`sparse_priors=False`": {"sparse_priors": False},
    "`volatility=False`": {"volatility": False},
    "`calibrate=False`": {"calibrate": False},
    '`gate="crp"`': {"gate": "crp"},
    '`gate="crp", subsample=True`': {"gate": "crp", "subsample": True},
    "`assign_on_target=False`": {"assign_on_target": False},
    "`predict_new_expert=False`": {"predict_new_expert": False},
    '`sampler="elliptical"`': {"sampler": "elliptical"},
    "`GPMoERegressor()`": {"gaussian": True},
}


def _model(name: str, seed: int) -> Any:
    options = dict(ABLATIONS[name])
    kind = GPMoERegressor if options.pop("gaussian", False) else TPMoERegressor
    return kind(seed=seed, n_jobs=1, **options)


def _without(name: str, rows: data.Stream, generated: bool) -> float:
    """The MSE of a model that lacks an expert: over the naive one if the stream is generated."""
    kept = [expert for expert in registry.EXPERTS if expert.name != name]
    with mock.patch.object(registry, "EXPERTS", kept):
        model = accuracy.default_model(SEED)
        return (
            naive.ratio(model, rows) if generated else scoring.run(model, rows, scoring.WARM_UP).mse
        )


def _print_experts(
    workers: command.Workers, groups: Sequence[accuracy.Streams], baselines: Mapping[str, float]
) -> None:
    generated, lines = {str(seed): traits.stream(seed).rows for seed in range(N_GENERATED)}, []
    every = {name: rows for group in (*groups, generated) for name, rows in group.items()}
    for expert in ["none", *(expert.name for expert in registry.EXPERTS[1:])]:
        calls = {n: partial(_without, expert, rows, n in generated) for n, rows in every.items()}
        found = workers.run(f"Without {expert}", calls)
        cells = [
            geometric_mean(found[name] / baselines[name] for name in group) for group in groups
        ]
        ratios = [max(found[name], naive.FLOOR) for name in generated]
        lines.append([expert, *cells, geometric_mean(ratios), max(ratios)])
    print_table(["Expert left out", "Series MSE", "Tables MSE", "Generated MSE", "worst"], lines)


def _print_options(
    workers: command.Workers, groups: Sequence[accuracy.Streams], baselines: Mapping[str, float]
) -> None:
    (series, tables), rows = groups, []
    models = {name: partial(_model, name) for name in ABLATIONS}
    calls = {name: partial(spike_ratio, make, SEED) for name, make in models.items()}
    spikes = workers.run("Spikes", calls)
    for number, (label, make) in enumerate(models.items(), start=1):
        title = f"Model {number} of {len(models)}"
        found = accuracy.run_all(workers, title, {**series, **tables}, [SEED], make)
        runs, cells = {name: one for name, (one,) in found.items()}, []
        for names in groups:
            cells.append(geometric_mean(runs[name].mse / baselines[name] for name in names))
            cells.append(f"{fmean(runs[name].log_density for name in names):.2f}")
        covered = percent_covered(pooled(runs[name] for name in tables).pits, 0.5)
        rows.append([label, *cells, covered, spikes[label]])
    header = ["Series MSE", "log density", "Tables MSE", "log density", "50% coverage", "Spikes"]
    print_table(["Model", *header], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    options = command.Parser(__doc__).parse_args(arguments)
    series, tables = data.series(), data.tables()
    with command.workers(options.jobs) as workers:
        best = {name: mse for name, (_, mse) in accuracy.best_peers(workers, tables).items()}
        baselines = best | {name: peers.last_value(stream) for name, stream in series.items()}
        _print_options(workers, (series, tables), baselines)
        _print_experts(workers, (series, tables), baselines)


if __name__ == "__main__":
    main()
