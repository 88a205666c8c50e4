"""The defaults on ten tables that are scored but never tuned on: `python -m benchmarks.validation`.

They are scored as in `benchmarks.streams`. The peers are the last value, recursive least squares
(RLS) and a refitted LightGBM. Their MSEs are the fixed figures of `reference_peers.csv`, so that
ratios compare across releases. `--peers` runs this project's versions of those methods instead.
"""

from __future__ import annotations

import argparse
import pathlib
from collections.abc import Sequence

from benchmarks import accuracy, command, data, scoring, stream_peers, streams
from benchmarks.stream_peers import ON_VALIDATION, WARM_UP

REFERENCE = pathlib.Path(__file__).with_name("reference_peers.csv")


def tables(names: Sequence[str] | None = None) -> dict[str, data.Stream]:
    """These tables by name, or all."""
    return {name: data.read(f"validation/{name}.csv") for name in names or data.names("validation")}


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = command.Parser(__doc__)
    parser.add_seeds(scoring.SEEDS)
    parser.add_subset("--tables", data.names("validation"))
    parser.add_argument(
        "--peers", nargs="+", choices=ON_VALIDATION, default=[], help="run these; default: none"
    )
    parser.add_argument(
        "--rows",
        type=command.at_least(WARM_UP + 1),
        help="cut each table short; no reference figure applies",
    )
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    chosen = {name: rows[: options.rows] for name, rows in tables(options.tables).items()}
    peers = stream_peers.runnable({name: ON_VALIDATION[name] for name in options.peers})
    with command.workers(options.jobs) as workers:
        runs = accuracy.run_all(workers, "Validation", chosen, options.seeds, skip=WARM_UP)
        errors = streams.run_peers(workers, peers, chosen, options.seeds)
    reference = {} if options.rows else streams.recorded(REFERENCE)
    streams.report("Validation", runs, reference | errors)


if __name__ == "__main__":
    main()
