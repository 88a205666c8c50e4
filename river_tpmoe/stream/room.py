"""How much room the particle filter's arrays have, and when they need more."""

from __future__ import annotations

from river_tpmoe.model import Record
from river_tpmoe.options import Options
from river_tpmoe.smc.state import Sizes
from river_tpmoe.stream.frame import LONGEST_LIFE

_FIRST_SLOTS, _FIRST_POINTS = 8, 64  # where the options set no limit
# An expert's points may lie among this many times as many rows, and this many rows at least.
_ROWS_PER_POINT, _FEWEST_ROWS = 4, 384
_SPARE_STEPS, _FEWEST_STEPS = 3, 16


def reach(step: int) -> int:
    """The steps that a young model has room for. It doubles as they come."""
    return max(1 << (step + _SPARE_STEPS - 1).bit_length(), _FEWEST_STEPS)


def is_doubling(step: int) -> bool:
    """Whether `step` has more reach than the one before."""
    return reach(step) > reach(step - 1)


def most_rows(options: Options) -> int:
    """The size of the design's ring, unless the model keeps every point."""
    return max(_ROWS_PER_POINT * (options.window or 0), _FEWEST_ROWS) + 2 * LONGEST_LIFE


def sizes_at(options: Options, step: int) -> Sizes:
    """The least room for a step. With bounded options and no features, it is all that is needed."""
    slots = options.max_experts or _FIRST_SLOTS
    if options.gate == "sticky":
        slots = min(slots, 2)
    return Sizes(
        particles=options.n_particles,
        slots=slots,
        blocks=options.n_particles * (min(slots, 3) + 1),
        features=0,
        gate_features=0,
        rows=reach(step) if options.keeps_every_point else min(reach(step), most_rows(options)),
        points=min(reach(step), options.window or _FIRST_POINTS),
    )


def next_sizes(options: Options, sizes: Sizes, control: Record, n_features: int) -> Sizes:
    """The room for the next row."""
    wanted, step = sizes, int(control["step"])
    if n_features != sizes.features:
        gated = n_features if options.gate == "crp" else 0
        wanted = wanted._replace(features=n_features, gate_features=gated)
    if control["n_live"] + sizes.particles > sizes.blocks:
        wanted = wanted._replace(blocks=sizes.blocks * 3 // 2 + sizes.particles)
    if options.keeps_every_expert and control["most_experts"] == sizes.slots:
        wanted = wanted._replace(slots=2 * sizes.slots)
    if is_doubling(step):
        least = sizes_at(options, step)
        wanted = wanted._replace(rows=least.rows, points=max(least.points, sizes.points))
    if options.window is None and control["largest_expert"] == wanted.points:
        wanted = wanted._replace(points=sizes.points * 3 // 2)
    return wanted
