"""How much room the particle filter's arrays have, and when they need more."""

from __future__ import annotations

from river_tpmoe.model import Record
from river_tpmoe.options import Options
from river_tpmoe.smc.state import Sizes
from river_tpmoe.stream.frame import LONGEST_LIFE

# Room that grows on demand starts at these sizes.
_FIRST_SLOTS, _FIRST_POINTS, _FIRST_ROWS = 8, 64, 256
# An expert's points may lie among this many times as many rows, and this many rows at least.
_ROWS_PER_POINT, _FEWEST_ROWS = 4, 384


def first_sizes(options: Options) -> Sizes:
    """The room that a model starts with. With bounded options it never needs more."""
    slots = options.max_experts or _FIRST_SLOTS
    if options.gate == "sticky":
        slots = min(slots, 2)
    points = options.window or _FIRST_POINTS
    rows = max(_ROWS_PER_POINT * points, _FEWEST_ROWS) + 2 * LONGEST_LIFE
    return Sizes(
        particles=options.n_particles,
        slots=slots,
        blocks=options.n_particles * (min(slots, 3) + 1),
        features=0,
        gate_features=0,
        rows=_FIRST_ROWS if options.keeps_every_point else rows,
        points=points,
    )


def next_sizes(options: Options, sizes: Sizes, control: Record, n_features: int) -> Sizes:
    """`sizes` itself if the next row fits in it."""
    wanted = sizes
    if n_features != sizes.features:
        gated = n_features if options.gate == "crp" else 0
        wanted = wanted._replace(features=n_features, gate_features=gated)
    if control["n_live"] + sizes.particles > sizes.blocks:
        wanted = wanted._replace(blocks=sizes.blocks * 3 // 2 + sizes.particles)
    if options.keeps_every_expert and control["most_experts"] == sizes.slots:
        wanted = wanted._replace(slots=2 * sizes.slots)
    if options.window is None and control["largest_expert"] == sizes.points:
        wanted = wanted._replace(points=sizes.points * 3 // 2)
    if options.keeps_every_point and control["step"] + 2 >= sizes.rows:
        wanted = wanted._replace(rows=2 * sizes.rows)
    return wanted
