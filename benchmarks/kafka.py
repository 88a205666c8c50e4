"""The Kafka service beside the bare model, on Linux: `python -m benchmarks.kafka [--quick]`.

Each case starts Tansu on loopback and stores a full-grown model for every key in the changelog.
The service then runs with its default options. The clock starts once it has recovered and the
first message is sent, and stops at the last commit. A partition's keys take turns, which is the
worst order for a cache.
"""

from __future__ import annotations

import argparse
import math
import os
import random
import re
import signal
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from river_tpmoe import TPMoERegressor, compilation, from_bytes
from river_tpmoe.anomaly import tail_score
from river_tpmoe.kafka import storage
from tests.kafka import rig

MEMORY_CAP_MB = 2000  # for 2,000 keys, with the default of 200 models in memory
PARTITIONS = 4
GROWN = 600  # rows that a model has learnt before the clock starts
# The service, saying how many partitions it has whenever that changes.
SERVICE = f"""
from quixstreams import Application
assign = Application._on_assign
def announce(app, consumer, partitions):
    assign(app, consumer, partitions)
    print("partitions:", len({{each.partition for each in partitions}}), flush=True)
Application._on_assign = announce
{rig.SERVICE}"""


class Run(NamedTuple):
    rate: float  # messages a second
    peak_mb: float  # of the largest instance
    recovery_seconds: float


def row(t: int) -> tuple[dict[str, int], float]:
    return {"t": t}, math.sin(t / 9) + t / 200 + random.Random(t).gauss(0, 0.2)


def megabytes(pid: int, field: str) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6


def grown_model() -> TPMoERegressor:
    model = TPMoERegressor(seed=0, n_jobs=1)
    for t in range(GROWN):
        model.learn_one(*row(t))
    tail_score(model.predict_dist_one({"t": GROWN}), 0.0)  # loads the rest of the code
    return model


def bare_rates(model: TPMoERegressor, n_keys: int, seconds: float) -> tuple[float, float, float]:
    """Return the rate for means alone, the rate for whole results, and a model's megabytes."""
    before = megabytes(os.getpid(), "VmRSS")
    models = [from_bytes(model.to_bytes()) for _ in range(n_keys)]
    spent, t = [0.0, 0.0], GROWN
    while sum(spent) < seconds:
        for whole in False, True:
            x, y = row(t)
            start = time.perf_counter()
            for each in models:
                if whole:
                    dist = each.predict_dist_one(x)
                    _ = dist.mean, dist.interval(0.95), tail_score(dist, y)
                else:
                    each.predict_one(x)
                each.learn_one(x, y)
            spent[whole] += time.perf_counter() - start
            t += 1
    steps = n_keys * (t - GROWN) / 2
    return steps / spent[0], steps / spent[1], (megabytes(os.getpid(), "VmRSS") - before) / n_keys


class Records(dict[bytes, bytes]):
    """Collects what the service would store for one key."""

    set_bytes = dict.__setitem__
    exists = dict.__contains__


def send(pipeline: rig.Pipeline, keys: range, values: list[tuple[bytes, Any]], **to: Any) -> None:
    """Send each (key suffix, value) for each key, with the same number of keys a partition."""
    for partition in range(PARTITIONS):
        ours = keys[partition::PARTITIONS]
        messages = [(b"%d%s" % (key, suffix), value) for suffix, value in values for key in ours]
        pipeline.send(messages, partition=partition, **to)


def serve(model: TPMoERegressor, n_keys: int, n_steps: int, n_instances: int) -> Run:
    records = Records()
    storage.write(records, model, 1, {})
    with (
        tempfile.TemporaryDirectory() as folder,
        rig.broker("tansu", Path(folder)) as broker,
        rig.Pipeline(broker, Path(folder), PARTITIONS) as pipeline,
    ):
        stored = [(b"|" + name, value) for name, value in records.items()]
        headers = {"__column_family__": b"default"}
        send(pipeline, range(n_keys), stored, topic=pipeline.changelog, headers=headers)
        # A lone last record, as the service writes it: Tansu miscounts a longer batch.
        send(pipeline, range(PARTITIONS), [(b"", None)], topic=pipeline.changelog, headers=headers)
        instances = [pipeline.start(script=SERVICE) for _ in range(n_instances)]
        share = f"partitions: {PARTITIONS // n_instances}"
        pipeline.wait(lambda: all(share in each.log for each in instances), "the assignment")
        start = time.perf_counter()
        recovered = "Recovery process complete"
        pipeline.wait(lambda: all(recovered in each.log for each in instances), "the recovery")
        recovery_seconds = time.perf_counter() - start
        # The first steps of a process load the compiled code.
        send(pipeline, range(-PARTITIONS, 0), [(b"", {"x": {"t": t}, "y": t}) for t in range(3)])
        pipeline.wait(lambda: len(pipeline.read(pipeline.output)) >= 3 * PARTITIONS, "the warm-up")

        rows = [row(t) for t in range(GROWN, GROWN + n_steps)]
        total = 3 * PARTITIONS + n_keys * n_steps
        start = time.perf_counter()
        send(pipeline, range(n_keys), [(b"", {"x": x, "y": y}) for x, y in rows])
        pipeline.wait(lambda: len(pipeline.read(pipeline.output)) >= total, "the results")
        peak_mb = max(megabytes(each.process.pid, "VmHWM") for each in instances)
        for each in instances:
            each.wanted = False
            each.process.send_signal(signal.SIGTERM)
        pipeline.wait(lambda: pipeline.committed() == total, "the last commit")
        return Run(n_keys * n_steps / (time.perf_counter() - start), peak_mb, recovery_seconds)


def print_sizing(cold: Run, stored_mb: float) -> None:
    """Apply docs/kafka.md's formulas for keys that are too many to hold in memory."""
    keys = 1_000_000
    print("\n| A million keys, each with | Messages/s | Instances | Memory | Changelog writes |")
    print("|---|---|---|---|---|")
    for label, period in ("a minute", 60), ("every 15 minutes", 900), ("an hour", 3600):
        load = keys / period
        instances = math.ceil(load / cold.rate)
        print(
            f"| a message {label} | {load:,.0f} | {instances:,} "
            f"| {instances * cold.peak_mb / 1000:,.1f} GB | {load * stored_mb:,.0f} MB/s |"
        )
    print(
        f"\nThe models take {2 * keys * stored_mb / 1000:,.0f} GB in the state folders, and as "
        "much in each replica of the compacted changelog."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the set-up")
    quick = parser.parse_args().quick
    few, many, seconds = (20, 840, 1) if quick else (100, 2000, 20)
    compilation.compile_all()
    model = grown_model()
    stored_mb = len(model.to_bytes()) / 1e6
    bare, whole, model_mb = bare_rates(model, few, seconds / 2)
    n_steps = math.ceil(seconds * whole / few)
    one = serve(model, few, n_steps, n_instances=1)
    two = serve(model, few, 2 * n_steps, n_instances=2)
    cold = serve(model, many, n_steps=2, n_instances=1)

    print("| Case | Messages/s | Peak memory | Compared | Target |\n|---|---|---|---|---|")
    print(f"| Bare `predict_one` + `learn_one`, {few} keys | {bare:,.0f} | | | |")
    print(f"| The same with interval and anomaly score | {whole:,.0f} | | | |")
    print(
        f"| One instance, {few} keys (`H`) | {one.rate:,.0f} | {one.peak_mb:,.0f} MB "
        f"| {one.rate / bare:.0%} of bare, {one.rate / whole:.0%} with interval and score | 70% |"
    )
    print(
        f"| Two instances, {few} keys | {two.rate:,.0f} | {two.peak_mb:,.0f} MB "
        f"| {two.rate / one.rate:.2f} times one, on {len(os.sched_getaffinity(0))} cores shared "
        "with the broker | 1.6 |"
    )
    print(
        f"| One instance, {many:,} keys, each loaded and stored for each message (`C`) "
        f"| {cold.rate:,.0f} | {cold.peak_mb:,.0f} MB (`P`) | | at most {MEMORY_CAP_MB:,} MB |"
    )
    print(
        f"\nA model takes {model_mb:.1f} MB in memory (`M`) and {1000 * stored_mb:,.0f} KB stored "
        f"(`S`). Recovering {many:,} keys took {cold.recovery_seconds:.1f} s."
    )
    print_sizing(cold, stored_mb)


if __name__ == "__main__":
    main()
