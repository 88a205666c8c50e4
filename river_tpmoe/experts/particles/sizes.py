"""How much room the particle filter's arrays have, and when they need more."""

from __future__ import annotations

import os

from river_tpmoe.experts.particles.state import Sizes, layout
from river_tpmoe.options import LONGEST_INTERVAL, Options
from river_tpmoe.runtime.arrays import Record
from river_tpmoe.runtime.parallel.layout import size_of

_FIRST_SLOTS, _FIRST_POINTS = 8, 64  # where the options set no limit
_SPARE_STEPS, _FEWEST_STEPS = 3, 16
_MANY_PARTICLES = 256


def reach(step: int) -> int:
    """The steps that a young model has room for. It doubles as they come."""
    return max(1 << (step + _SPARE_STEPS - 1).bit_length(), _FEWEST_STEPS)


def is_doubling(step: int) -> bool:
    """Whether `step` has more reach than the one before."""
    return reach(step) > reach(step - 1)


def most_rows(options: Options) -> int:
    """The size of the design's ring, unless the model keeps every point."""
    return options.filter_rows + LONGEST_INTERVAL + 2


def sizes_at(options: Options, step: int, n_features: int = 0) -> Sizes:
    """The least room for a step. With bounded options, it is all that is needed."""
    slots = options.max_experts or _FIRST_SLOTS
    if options.gate == "sticky":
        slots = min(slots, 2)
    return Sizes(
        particles=options.n_particles,
        slots=slots,
        blocks=options.n_particles * 5 // 2 if slots <= 2 else options.n_particles * 4,
        features=n_features,
        gate_features=n_features if options.gate == "crp" else 0,
        rows=reach(step) if options.keeps_every_point else min(reach(step), most_rows(options)),
        points=min(reach(step), options.window or _FIRST_POINTS),
    )


def check_room(options: Options) -> None:
    """Raise if the particles will outgrow the machine's memory, which takes only some 100 rows."""
    if options.n_particles < _MANY_PARTICLES or not hasattr(os, "sysconf"):
        return
    # The arrays are copied as they grow.
    needed = 2 * size_of(layout(sizes_at(options, options.window or _FIRST_POINTS, 1)))
    if needed > (room := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise ValueError(
            f"n_particles={options.n_particles} with window={options.window} needs about "
            f"{needed / 1e9:.0f} GB, and this machine has {room / 1e9:.0f} GB: choose fewer"
        )


def _more_blocks(sizes: Sizes) -> int:
    """Each particle needs one for each of its slots, at most, and a free one."""
    return min(sizes.blocks * 3 // 2 + sizes.particles, sizes.particles * (sizes.slots + 1))


def next_sizes(options: Options, sizes: Sizes, control: Record, n_features: int) -> Sizes:
    """The room for the next row."""
    wanted, step = sizes, int(control["step"])
    if n_features != sizes.features:
        gated = n_features if options.gate == "crp" else 0
        wanted = wanted._replace(features=n_features, gate_features=gated)
    if int(control["n_live"]) + sizes.particles > sizes.blocks:
        wanted = wanted._replace(blocks=_more_blocks(sizes))
    if options.keeps_every_cluster and control["most_clusters"] == sizes.slots:
        wanted = wanted._replace(slots=2 * sizes.slots)
    if is_doubling(step):
        least = sizes_at(options, step)
        wanted = wanted._replace(rows=least.rows, points=max(least.points, sizes.points))
    if options.window is None and control["largest_cluster"] == wanted.points:
        wanted = wanted._replace(points=sizes.points * 3 // 2)
    return wanted
