"""The defaults on generated streams with ordinary traits: `python -m benchmarks.traits`.

A stream is a plain process, such as a random walk or a regression, with one to four traits of real
tables, such as a cap, a glitch or dates as integers. `benchmarks.generator` has them all, and
`benchmarks.naive` has the score.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import command, naive
from benchmarks.data import Stream
from benchmarks.generator import clocks, features, layout, target
from benchmarks.generator.bases import BASES
from benchmarks.generator.draft import Draft
from benchmarks.scoring import print_table

Trait = Callable[[Draft], None]

MIN_ROWS, MAX_ROWS = 300, 600
MAX_TRAITS = 4
MIN_CHANGES = 5  # of the target among the scored rows; with none, the last value's MSE would be 0

#: Every trait, in the order in which they are applied: what happens, then how it is written down.
TRAITS: tuple[Trait, ...] = (
    *layout.SERIES,
    *features.COLUMNS,
    *target.EVENTS,
    *target.KINDS,
    *target.RECORDING,
    *clocks.CLOCKS,
    *layout.ORDERS,
    *features.FAULTS,
)
# A stream has at most one trait of each of these.
_ALTERNATIVES = layout.SERIES, target.KINDS, clocks.CLOCKS, layout.ORDERS
# These need a feature that matters. It has to act before the target is, say, capped or rounded.
_NEED_A_FEATURE = {layout.sorted_by_feature, features.collinear_features, *features.FAULTS}


class Generated(NamedTuple):
    rows: Stream
    base: str
    traits: tuple[str, ...]


def _draw_traits(rng: np.random.Generator) -> list[Trait]:
    count = rng.integers(1, MAX_TRAITS + 1)
    while True:
        chosen = [TRAITS[i] for i in sorted(rng.choice(len(TRAITS), count, replace=False))]
        if all(len(set(chosen) & set(group)) <= 1 for group in _ALTERNATIVES):
            return chosen


def _apply(traits: Sequence[Trait], table: Draft) -> None:
    for trait in traits:
        if trait not in layout.SERIES and _NEED_A_FEATURE.intersection(traits):
            table.measurement()
        trait(table)


def stream(seed: int) -> Generated:
    """The stream of this seed."""
    rng = np.random.default_rng(seed)
    while True:
        base = list(BASES)[rng.choice(len(BASES), p=list(BASES.values()))]
        traits = _draw_traits(rng)
        table = Draft(rng, base, int(rng.integers(MIN_ROWS, MAX_ROWS + 1)))
        _apply(traits, table)
        if np.count_nonzero(np.diff(table.y[naive.WARM_UP :])) >= MIN_CHANGES:
            return Generated(table.rows(), base.__name__, tuple(t.__name__ for t in traits))


def _parser() -> command.Parser:
    parser = command.Parser(__doc__)
    parser.add_argument(
        "--count", type=command.at_least(1), default=1000, help="seeds of streams; default: 1000"
    )
    parser.add_argument("--first", type=command.at_least(0), default=0, help="of them; default: 0")
    parser.add_subset("--traits", [trait.__name__ for trait in TRAITS])
    parser.add_argument("--by-trait", action="store_true", help="add a line for each trait")
    parser.add_argument("--ahead", type=command.at_least(1), default=1, help="steps; default: 1")
    naive.add_options(parser)
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    every = {str(s): stream(s) for s in range(options.first, options.first + options.count)}
    chosen = {seed: one.rows for seed, one in every.items() if {*one.traits} & {*options.traits}}
    if not chosen:
        parser.error("--traits: none of these streams has one of them; raise --count")
    with command.workers(options.jobs) as workers:
        found = naive.ratios(workers, chosen, options.seed, ahead=options.ahead)
    groups = {"All": list(found.values())}
    for trait in options.traits if options.by_trait else ():
        if having := [found[seed] for seed in found if trait in every[seed].traits]:
            groups[trait] = having
    naive.print_summary("Generated", groups)
    print_table(
        ["Worst streams", "MSE ÷ naive", "Base", "Traits"],
        (
            [seed, found[seed], every[seed].base, ", ".join(every[seed].traits)]
            for seed in naive.worst(found, options.worst)
        ),
    )


if __name__ == "__main__":
    main()
