"""The defaults and their peers on real streams and tables: `python -m benchmarks.streams`.

Raw rows go in, with their text, dates and gaps. The MSE is one step ahead from the 101st row, over
the variance of the target. The log density is that of the standardised target. A peer that is not
run gets its MSE from `recorded_peers.csv`, which `--record` rewrites.
"""

from __future__ import annotations

import argparse
import csv
import pathlib
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean

from benchmarks import accuracy, command, data, scoring, stream_peers
from benchmarks.scoring import geometric_mean, percent_covered, pooled, print_table
from benchmarks.stream_peers import WARM_UP, Peer

PEERS = {"streams": stream_peers.ON_STREAMS, "categories": stream_peers.ON_CATEGORIES}
RECORD = pathlib.Path(__file__).with_name("recorded_peers.csv")

Errors = dict[tuple[str, str], float]  # the MSE on a stream of a peer


def recorded(path: pathlib.Path | None = None) -> Errors:
    with open(path or RECORD, newline="") as file:
        return {(row["stream"], row["peer"]): float(row["mse"]) for row in csv.DictReader(file)}


def record(errors: Errors) -> None:
    """Replace these recorded figures, and keep the others."""
    lines = [f"{name},{peer},{mse:.4g}\n" for (name, peer), mse in (recorded() | errors).items()]
    RECORD.write_text("".join(["stream,peer,mse\n", *lines]))


def run_peers(
    workers: command.Workers,
    peers: Mapping[str, Peer],
    streams: accuracy.Streams,
    seeds: Sequence[int],
) -> Errors:
    """Each MSE is a mean over the seeds, if the peer takes one."""
    errors = {}
    for label, peer in peers.items():
        calls = {name: partial(stream_peers.mse, peer, rows) for name, rows in streams.items()}
        found = workers.repeat(label, calls, seeds if peer.seeded else [0])
        errors |= {(name, label): fmean(mses) for name, mses in found.items()}
    return errors


def report(title: str, runs: accuracy.Runs, errors: Errors) -> None:
    """Print our scores with each stream's ratio to its best peer, and then the peers' MSEs."""
    peers = list(dict.fromkeys(peer for name, peer in errors if name in runs))
    theirs = {name: [errors[name, peer] for peer in peers] for name in runs}
    ours = {name: pooled(runs[name]) for name in runs}
    ratios = {name: ours[name].mse / min(theirs[name]) for name in runs if peers}
    rows = [
        [name, run.mse, ratios.get(name, "")]
        + [percent_covered(run.pits, 0.5), percent_covered(run.pits, 0.95)]
        + [f"{run.log_density:.3f}"]
        for name, run in ours.items()
    ]
    if peers:
        rows.append(["Geometric mean", "", geometric_mean(ratios.values()), "", "", ""])
    print_table([title, "MSE", "÷ best peer", "50% coverage", "95% coverage", "Log density"], rows)
    if peers:
        print_table(["Peers' MSE", *peers], ([name, *mses] for name, mses in theirs.items()))


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = command.Parser(__doc__)
    parser.add_seeds(scoring.SEEDS)
    parser.add_subset("--streams", [name for folder in PEERS for name in data.names(folder)])
    parser.add_subset("--peers", list(stream_peers.ON_STREAMS))
    parser.add_argument(
        "--no-peers", dest="peers", action="store_const", const=[], help="run only our own model"
    )
    cut = parser.add_mutually_exclusive_group()
    cut.add_argument("--record", action="store_true", help="keep the MSEs of the peers that run")
    cut.add_argument(
        "--rows",
        type=command.at_least(WARM_UP + 1),
        help="cut each file short; nothing recorded applies",
    )
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    groups = {  # read first, so that a failed download shows before the long wait
        folder: {name: data.read(f"{folder}/{name}.csv")[: options.rows] for name in names}
        for folder in PEERS
        if (names := [name for name in data.names(folder) if name in options.streams])
    }
    with command.workers(options.jobs) as workers:
        for folder, streams in groups.items():
            wanted = {name: peer for name, peer in PEERS[folder].items() if name in options.peers}
            peers = stream_peers.runnable(wanted)
            runs = accuracy.run_all(workers, folder.title(), streams, options.seeds, skip=WARM_UP)
            errors = run_peers(workers, peers, streams, options.seeds)
            if options.record:
                record(errors)
            report(folder.title(), runs, errors if options.rows else recorded() | errors)


if __name__ == "__main__":
    main()
