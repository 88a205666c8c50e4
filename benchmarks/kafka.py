"""The Kafka service beside the bare model, on Linux: `python -m benchmarks.kafka [--quick]`.

Each case starts Tansu on loopback and stores a model for every key in the changelog: a young one,
or one whose long memory is full. The service then runs with its default options. The clock runs
from when it has recovered and filled its cache to the last result, through the commits that fall
due. A partition's keys take turns, which is the worst order for a cache.

`H` and `C` are an instance's throughput with its keys in memory and without, and `P` is its peak
memory. `M` and `S` are the size of one model in memory and stored.
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
import random
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.timing import predict_and_learn
from river_tpmoe import TPMoERegressor, from_bytes
from river_tpmoe.anomaly import tail_score
from river_tpmoe.kafka import storage
from tests.kafka import rig

PARTITIONS = 4
CACHED = 200  # the default of --max-models
AGES = {"Young": 600, "Full": 4400}  # rows that a model has learnt before the clock starts
DELAY = 20  # rows of a key between a request and its target, also before the clock starts
# The rig hurries its instances' requests. These are librdkafka's own values.
_DEFAULTS = {"fetch.wait.max.ms": 500, "heartbeat.interval.ms": 3000, "session.timeout.ms": 45_000}


class Run(NamedTuple):
    rate: float  # messages a second
    cpu_ms: float  # that the instances spend on a message
    peak_mb: float  # of the largest instance
    recovery_seconds: float


def row(t: int) -> tuple[dict[str, int], float]:
    return {"t": t}, math.sin(t / 9) + t / 200 + random.Random(t).gauss(0, 0.2)


def megabytes(pid: int, field: str) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def whole_step(model: TPMoERegressor, x: dict[str, int], y: float) -> None:
    dist = model.predict_dist_one(x)
    _ = dist.mean, dist.interval(0.95), tail_score(dist, y)
    model.learn_one(x, y)


def in_process(model: TPMoERegressor, n_keys: int, seconds: float) -> tuple[list[Run], int]:
    """Time bare and whole steps in turns, on the same rows. Also return how many rows it took."""
    data, first = model.to_bytes(), model.n_samples
    steps: list[Callable[..., None]] = [predict_and_learn, whole_step]
    copies = [[from_bytes(data) for _ in range(n_keys)] for _ in steps]
    for each in itertools.chain(*copies):
        whole_step(each, *row(first))
    wall, cpu, n_rows = [0.0, 0.0], [0.0, 0.0], 0
    while wall[1] < seconds:
        n_rows += 1
        x, y = row(first + n_rows)
        for which, step in enumerate(steps):
            start, cpu_start = time.perf_counter(), time.process_time()
            for each in copies[which]:
                step(each, x, y)
            wall[which] += time.perf_counter() - start
            cpu[which] += time.process_time() - cpu_start
    n = n_keys * n_rows
    return [Run(n / w, 1000 * c / n, 0, 0) for w, c in zip(wall, cpu, strict=True)], n_rows


class Records(dict[bytes, bytes]):
    """Collects what the service would store for one key."""

    set_bytes = dict.__setitem__
    exists = dict.__contains__

    def delete(self, name: bytes) -> None:
        self.pop(name, None)


def send(pipeline: rig.Pipeline, keys: range, values: Sequence[Any], **to: Any) -> None:
    """Send each (key suffix, value) for each key, with the same number of keys a partition."""
    for partition in range(PARTITIONS):
        ours = [key for key in keys if key % PARTITIONS == partition]
        messages = [(b"%d%s" % (key, suffix), value) for suffix, value in values for key in ours]
        pipeline.send(messages, partition=partition, **to)


def late(values: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Make a request and a target of each row. The target comes `DELAY` rows later, or last."""
    requests = [(t, {"id": t, "x": value["x"]}) for t, value in enumerate(values)]
    targets = [(t + DELAY, {"id": t, "y": value["y"]}) for t, value in enumerate(values)]
    return [value for _, value in sorted(requests + targets, key=lambda pair: pair[0])]


def serve(
    model: TPMoERegressor, n_keys: int, n_rows: int, n_instances: int = 1, by_id: bool = False
) -> Run:
    # With too many keys to hold, others fill the cache, so that every timed message evicts one.
    keys, first = range(n_keys), model.n_samples
    warm = keys if n_keys <= CACHED else range(n_keys, n_keys + CACHED)
    rows = [{"x": x, "y": y} for x, y in map(row, range(first, first + 1 + n_rows))]
    timed = rows[1:] if warm is keys else rows[:n_rows]
    timed, options = (late(timed), ["--id=id"]) if by_id else (timed, [])
    records = Records()
    storage.write(records, model, 1, {})
    with (
        tempfile.TemporaryDirectory() as folder,
        rig.broker("tansu", Path(folder)) as broker,
        rig.Pipeline(broker, Path(folder), PARTITIONS) as pipeline,
    ):
        to = {"topic": pipeline.changelog, "headers": {"__column_family__": b"default"}}
        send(pipeline, range(warm.stop), [(b"|" + k, v) for k, v in records.items()], **to)
        # A lone last record, as the service writes it: Tansu miscounts a longer batch.
        send(pipeline, range(PARTITIONS), [(b"", None)], **to)
        instances = [
            pipeline.start("--metrics-port=0", *options, settings=_DEFAULTS, method="spawn")
            for _ in range(n_instances)
        ]
        pids = [each.process.pid for each in instances]
        pipeline.wait(lambda: all("Beginning recovery" in i.log for i in instances), "the start")
        start, share = time.perf_counter(), PARTITIONS // n_instances
        pipeline.wait(lambda: all(_has_recovered(i, share) for i in instances), "the recovery")
        recovery_seconds = time.perf_counter() - start

        def deliver(keys: range, values: Sequence[Any]) -> None:
            total = len(pipeline.read(pipeline.output)) + len(keys) * len(values)
            send(pipeline, keys, [(b"", value) for value in values])
            pipeline.wait(lambda: len(pipeline.read(pipeline.output)) >= total, "the results")

        deliver(warm, rows[:1])
        start, cpu = time.perf_counter(), sum(map(cpu_seconds, pids))
        deliver(keys, timed)
        seconds, cpu = time.perf_counter() - start, sum(map(cpu_seconds, pids)) - cpu
        peak_mb, n = max(megabytes(pid, "VmHWM") for pid in pids), n_keys * len(timed)
        return Run(n / seconds, 1000 * cpu / n, peak_mb, recovery_seconds)


def _has_recovered(instance: rig.Instance, n_partitions: int) -> bool:
    log = instance.log
    is_done = log.rfind("Recovery process complete") > log.rfind("Beginning recovery")
    return is_done and len(instance.lag()) == n_partitions


def print_case(age: str, case: str, run: Run, compared: str = "") -> None:
    memory = f"{run.peak_mb:,.0f} MB" if run.peak_mb else ""
    line = f"| {age} | {case} | {run.rate:,.0f} | {run.cpu_ms:.2f} | {memory} | {compared} |"
    print(line, flush=True)


def print_sizing(cases: dict[str, tuple[Run, float, float]], n_keys: int) -> None:
    """For keys that are too many to hold in memory, so that each message loads and stores one."""
    keys = 1_000_000
    print(f"\n| Keys | `M` | `S` | Recovering {n_keys:,} | A million, in state folders |")
    print("|---|---|---|---|---|")
    for age, (cold, model_mb, stored_mb) in cases.items():
        print(
            f"| {age} | {model_mb:.1f} MB | {1000 * stored_mb:,.0f} KB "
            f"| {cold.recovery_seconds:.0f} s | {2 * keys * stored_mb / 1000:,.0f} GB |"
        )
    print("\n| A million keys | Each sends | Messages/s | Instances | Memory | Changelog writes |")
    print("|---|---|---|---|---|---|")
    for age, (cold, _, stored_mb) in cases.items():
        for label, period in ("every minute", 60), ("every 15 minutes", 900), ("hourly", 3600):
            load = keys / period
            instances = math.ceil(load / cold.rate)
            print(
                f"| {age} | {label} | {load:,.0f} | {instances:,} "
                f"| {instances * cold.peak_mb / 1000:,.1f} GB | {load * stored_mb:,.0f} MB/s |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to check the set-up")
    few, many, seconds = (20, 240, 0.5) if parser.parse_args().quick else (100, 2000, 10)
    model, sizes = TPMoERegressor(seed=0, n_jobs=1), {}
    waiting = model.clone()
    print("| Keys | Case | Messages/s | CPU ms each | Peak memory | Compared |")
    print("|---|---|---|---|---|---|")
    for age, n_learnt in AGES.items():
        for t in range(model.n_samples, n_learnt):
            model.learn_one(*row(t))
            waiting.predict_one(row(t + DELAY)[0])
            waiting.learn_one(*row(t))
        (bare, whole), n_rows = in_process(model, few, seconds)
        print_case(age, f"Bare `predict_one` + `learn_one`, {few} keys", bare)
        print_case(age, "The same with interval and anomaly score", whole)
        hot = serve(model, few, n_rows)
        shares = f"{hot.rate / bare.rate:.0%} of bare, {hot.rate / whole.rate:.0%} of the row above"
        print_case(age, f"One instance, {few} keys (`H`)", hot, shares)
        by_id = serve(waiting, few, n_rows, by_id=True)
        case = f"The same with `--id`, and each target {DELAY} requests late"
        print_case(age, case, by_id, f"{by_id.rate / hot.rate:.0%} of `H`; two messages a row")
        if not sizes:
            two = serve(model, few, n_rows, n_instances=2)
            print_case(age, f"Two instances, {few} keys", two, f"{two.rate / hot.rate:.2f} × `H`")
        cold = serve(model, many, n_rows=1)
        case = f"One instance, {many:,} keys, a load and a store for each message (`C`, `P`)"
        print_case(age, case, cold, f"{cold.rate / hot.rate:.0%} of `H`")
        sizes[age] = cold, model._raw_memory_usage / 1e6, len(model.to_bytes()) / 1e6
    print_sizing(sizes, many)


if __name__ == "__main__":
    main()
