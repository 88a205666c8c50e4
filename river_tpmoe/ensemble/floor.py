"""A floor or a ceiling that the target often sits on, such as the zero of intermittent sales.

No smooth shape can hold such a value. The predictive is then a hurdle model (Cragg 1971): the
target leaves it with some chance, and by a lognormal size. The chance is read from a table of what
has followed each mean, and the size is such that the mean stays the stack's. As the chance nears 1,
the ordinary shape takes the lognormal's place.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.runtime.arrays import Floats, Record, Records
from river_tpmoe.runtime.jit import entry, inner

# The knots, as means in units. They lie evenly in the logarithm of 1 + 32 times that.
_FINENESS = 32.0
_KNOTS = (2.0 ** np.arange(9) - 1.0) / _FINENESS

FLOOR = np.dtype(
    [
        ("value", "f8"),
        ("unit", "f8"),  # the mean move from it, with its sign; 0 if there is no such value
        ("crossed", "f8"),  # whether a recent target has been on its other side
        ("moves", "f8"),  # how many have been seen
        ("dispersion", "f8"),  # their variance over their expected square
        # At each knot, fading sums: of rows, of those that moved, and of their sizes in units.
        ("rows", "f8", len(_KNOTS)),
        ("moved", "f8", len(_KNOTS)),
        ("sizes", "f8", len(_KNOTS)),
    ]
)

#: The latest targets, among which the value is looked for.
WATCHED_ROWS = 512
_COMMON, _FEWEST_VISITS = 0.3, 5  # its share of them; its visits, unless it has most of the rows
_SLACK = 0.7  # of that share, for the value in use
_ONE_SIDED = 0.95  # the share of moves that go one way
_PRIOR_ROWS, _PRIOR_MOVES = 3.0, 2.0  # that take the mean at its word
_FIRST_CHANCE = 0.1  # the least probability of leaving that value
_TABLE_ROWS, _MOVE_ROWS = 500.0, 100.0  # older ones fade
_PRIOR_DISPERSION, _LEAST_DISPERSION = 0.5, 1e-4
_LARGEST_MOVE = 20.0  # times its expected size
_SMALLEST_MOVE = 0.5  # of the table's size; a lower mean lowers the chance instead
_LEAST_HEIGHT = 1e-4  # in units: the nearest that a mean comes to the value
_WIDTH, _DOF = 0.01, 20.0  # of the value's own component, in sizes
# The lognormal is a row of components at these normal deviates, each as wide as their spacing
# allows, but not so wide as to reach back over the value.
_DEVIATES = np.linspace(-2.7, 2.7, 7)
_SHARES = np.exp(-0.5 * _DEVIATES**2 / 0.75) / np.exp(-0.5 * _DEVIATES**2 / 0.75).sum()
_OVERLAP, _WIDEST = 0.5, 0.45


def measure(before: Records, targets: Floats) -> Records:
    """The floor that the latest targets show: a copy of `before`, if it has the same value."""
    values, counts = np.unique(targets, return_counts=True)
    value, floor = values[counts.argmax()], np.zeros(1, FLOOR)
    moves, visits = targets[targets != value] - value, np.diff(targets == value).sum() // 2
    same = before["unit"][0] != 0.0 and before["value"][0] == value
    share, rises = counts.max() / len(targets), np.count_nonzero(moves > 0.0)
    common = share >= _COMMON * (_SLACK if same else 1.0) and (
        visits >= _FEWEST_VISITS or share > 0.5
    )
    if not common or max(rises, len(moves) - rises) < _ONE_SIDED * len(moves):
        return floor
    if same and (not len(moves) or (2 * rises > len(moves)) == (before["unit"][0] > 0.0)):
        floor = before.copy()
    elif len(moves):
        usual = np.sort(np.abs(moves))[len(moves) // 2]
        unit = usual * np.minimum(np.abs(moves) / usual, _LARGEST_MOVE).mean()
        floor["value"], floor["unit"] = value, unit if 2 * rises > len(moves) else -unit
        floor["moves"], floor["dispersion"] = min(len(moves), _PRIOR_ROWS), _PRIOR_DISPERSION
    floor["crossed"] = 0 < rises < len(moves)
    return floor


@inner
def _place(floor: Record, mean: float) -> tuple[float, int, float]:
    """A mean in units, the knot below it, and how far it lies towards the next."""
    height = min(max((mean - floor.value) / floor.unit, 0.0), 1e50)
    position = min(math.log2(1.0 + _FINENESS * height), len(_KNOTS) - 1.0)
    knot = min(int(position), len(_KNOTS) - 2)
    return height, knot, position - knot


@inner
def _read(table: Floats, knot: int, part: float) -> float:
    return table[knot] + part * (table[knot + 1] - table[knot])


@inner
def limit(floor: Record, low: float, high: float) -> tuple[float, float]:
    """A range of means, without those that lie on the value or beyond it."""
    edge = floor.value + _LEAST_HEIGHT * floor.unit
    if floor.crossed or not floor.unit:
        return low, high
    return (
        (max(low, edge), max(high, edge)) if floor.unit > 0.0 else (min(low, edge), min(high, edge))
    )


@inner
def _hurdle(floor: Record, mean: float) -> tuple[float, float]:
    """The chance and the size of a move, whose product is the distance of `mean`."""
    height, knot, part = _place(floor, mean)
    moved, rows = _read(floor.moved, knot, part), _read(floor.rows, knot, part)
    chance = (moved + _PRIOR_ROWS * min(max(height, _FIRST_CHANCE), 1.0)) / (rows + _PRIOR_ROWS)
    size = (_read(floor.sizes, knot, part) + _PRIOR_MOVES) / (moved + _PRIOR_MOVES)
    if not height:  # the mean has crossed the value, and the ordinary shape holds
        return 1.0, floor.unit * size
    chance = min(chance, height / (_SMALLEST_MOVE * size), 1.0)
    return chance, floor.unit * height / chance


@inner
def unforeseen_move(floor: Record) -> float:
    """The mean move, times the share of moves that the table did not expect."""
    unforeseen = total = 0.0
    for knot, moved in enumerate(floor.moved):
        unforeseen += (moved + 0.1) * (1.0 - moved / (floor.rows[knot] + 1.0))
        total += moved + 0.1
    return abs(floor.unit) * unforeseen / total


@entry
def _move(floors: Records, mean: float) -> tuple[float, float]:
    return _hurdle(floors[0], mean)


@entry
def on_its_side(floors: Records, mean: float) -> float:
    """The nearest mean that does not lie on the value or beyond it."""
    low, high = limit(floors[0], -math.inf, math.inf)
    return min(max(mean, low), high)


@inner
def learn(floor: Record, mean: float, target: float, weight: float) -> None:
    """Learn a target whose mean was `mean`."""
    if not floor.unit:
        return
    (_, knot, part), (chance, expected) = _place(floor, mean), _hurdle(floor, mean)
    if (target - floor.value) / floor.unit < 0.0:
        floor.crossed = 1.0
    ratio = min(abs((target - floor.value) / expected), _LARGEST_MOVE)
    moved, size, weight = (
        target != floor.value,
        ratio * expected / floor.unit,
        min(weight, 1.0),
    )
    for place, share in ((knot, weight * (1.0 - part)), (knot + 1, weight * part)):
        fade = 1.0 - share / _TABLE_ROWS
        floor.rows[place] = fade * floor.rows[place] + share
        floor.moved[place] = fade * floor.moved[place] + share * moved
        floor.sizes[place] = fade * floor.sizes[place] + share * size
    if not moved:
        return
    floor.moves = min(floor.moves + weight, _MOVE_ROWS)
    rate = weight / floor.moves
    floor.dispersion += rate * (1.0 - chance) * ((ratio - 1.0) ** 2 - floor.dispersion)
    growth = 1.0 + rate * (min(size, _LARGEST_MOVE) - 1.0)
    floor.unit *= growth
    for place in range(len(_KNOTS)):
        floor.sizes[place] /= growth


@entry
def _learn_many(floors: Records, means: Floats, targets: Floats) -> None:
    for i, mean in enumerate(means):
        learn(floors[0], mean, targets[i], 1.0)


def taught(floors: Records, means: Floats, targets: Floats) -> Records:
    """A copy that has learnt some targets, with the means that they were given."""
    _learn_many(floors := floors.copy(), means, targets)
    return floors


def components(
    floors: Records, mean: float, weights: Floats, locs: Floats, scales: Floats, dofs: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The ordinary predictive, whose mean is `mean`, as a hurdle model if there is a floor."""
    floor = floors[0]
    value, (chance, size) = floor["value"], _move(floors, mean) if floor["unit"] else (1.0, 0.0)
    if chance == 1.0:
        return weights, locs, scales, dofs
    spread = math.sqrt(math.log1p(max(floor["dispersion"], _LEAST_DISPERSION)))
    moves = np.exp(spread * _DEVIATES)
    moves *= size / _SHARES.dot(moves)
    widths = np.append(min(_OVERLAP * spread, _WIDEST) * moves, _WIDTH * size)
    return (
        np.concatenate([chance**2 * weights, (1.0 - chance) * np.append(chance * _SHARES, 1.0)]),
        np.concatenate([locs + (mean - value) * (1.0 / chance - 1.0), value + moves, [value]]),
        np.concatenate([scales, np.abs(widths)]),
        np.concatenate([dofs, np.full(len(widths), _DOF)]),
    )
