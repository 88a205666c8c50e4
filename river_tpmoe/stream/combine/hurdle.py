"""A floor or a ceiling that the target often sits on, such as the zero of intermittent sales.

No smooth shape can hold such a value. The predictive is then a hurdle model (Cragg 1971): the
target leaves it with some chance, and by a lognormal size. Both are read from tables of what has
followed each blended mean. As the chance nears 1, the ordinary predictive takes the sizes' place.
"""

from __future__ import annotations

import math

import numpy as np

from river_tpmoe.jit import inner
from river_tpmoe.model import Floats, Record, Records

# The knots, as blended means in units. They lie evenly in the logarithm of 1 + 32 times that.
_FINENESS = 32.0
_KNOTS = (2.0 ** np.arange(9) - 1.0) / _FINENESS

HURDLE = np.dtype(
    [
        ("value", "f8"),
        ("unit", "f8"),  # the mean move from it, with its sign; 0 if there is no such value
        ("moves", "f8"),  # how many have been seen
        ("dispersion", "f8"),  # their variance over their expected square
        # At each knot, fading sums: of rows, of those that moved, and of their sizes in units.
        ("rows", "f8", len(_KNOTS)),
        ("moved", "f8", len(_KNOTS)),
        ("sizes", "f8", len(_KNOTS)),
        # Of the row in hand.
        ("chance", "f8"),
        ("size", "f8"),
    ]
)

#: The latest targets, among which the value is looked for.
WATCHED_ROWS = 512
_COMMON, _FEWEST_VISITS = 0.3, 5  # its share of them; its visits, unless it has most of the rows
_SLACK = 0.7  # of that share, for the value in use
_ONE_SIDED = 0.95  # the share of moves that go one way
_PRIOR_ROWS, _PRIOR_MOVES = 3.0, 2.0  # that take the blended mean at its word
_FIRST_CHANCE = 0.1  # but leave a move at least this likely
_TABLE_ROWS, _MOVE_ROWS = 500.0, 100.0  # older ones fade
_PRIOR_DISPERSION, _LEAST_DISPERSION = 0.5, 1e-4
_LARGEST_MOVE, _LEAST_CHANCE = 20.0, 1e-4  # times its expected size; of leaving the value
_SMALLEST_MOVE = 1e-9  # in units
_WIDTH, _DOF = 0.01, 20.0  # of the value's own component, in sizes
# The lognormal is a row of components at these normal deviates, each as wide as their spacing
# allows, but not so wide as to reach back over the value.
_DEVIATES = np.linspace(-2.7, 2.7, 7)
_SHARES = np.exp(-0.5 * _DEVIATES**2 / 0.75) / np.exp(-0.5 * _DEVIATES**2 / 0.75).sum()
_OVERLAP, _WIDEST = 0.5, 0.45


def measure(before: Records, targets: Floats) -> Records:
    """The hurdle that the latest targets show: a copy of `before`, if it has the same value."""
    values, counts = np.unique(targets, return_counts=True)
    value, hurdle = values[counts.argmax()], np.zeros(1, HURDLE)
    moves, visits = targets[targets != value] - value, np.diff(targets == value).sum() // 2
    same = before["unit"][0] != 0.0 and before["value"][0] == value
    share, rises = counts.max() / len(targets), np.count_nonzero(moves > 0.0)
    common = share >= _COMMON * (_SLACK if same else 1.0) and (
        visits >= _FEWEST_VISITS or share > 0.5
    )
    if not common or max(rises, len(moves) - rises) < _ONE_SIDED * len(moves):
        return hurdle
    if same and (not len(moves) or (2 * rises > len(moves)) == (before["unit"][0] > 0.0)):
        return before.copy()
    if len(moves):
        usual = np.sort(np.abs(moves))[len(moves) // 2]
        unit = usual * np.minimum(np.abs(moves) / usual, _LARGEST_MOVE).mean()
        hurdle["value"], hurdle["unit"] = value, unit if 2 * rises > len(moves) else -unit
        hurdle["moves"], hurdle["dispersion"] = min(len(moves), _PRIOR_ROWS), _PRIOR_DISPERSION
    return hurdle


@inner
def _place(hurdle: Record, mean: float) -> tuple[float, int, float]:
    """A blended mean in units, the knot below it, and how far it lies towards the next."""
    height = min(max((mean - hurdle.value) / hurdle.unit, 0.0), 1e50)
    position = min(math.log2(1.0 + _FINENESS * height), len(_KNOTS) - 1.0)
    knot = min(int(position), len(_KNOTS) - 2)
    return height, knot, position - knot


@inner
def _read(table: Floats, knot: int, part: float) -> float:
    return table[knot] + part * (table[knot + 1] - table[knot])


@inner
def predict(hurdle: Record, mean: float, reach: float) -> float:
    """Work out the chance and the size of a move. Returns the mean that they lead to.

    Before the evidence, a move goes at most `reach` beyond the mean.
    """
    if not hurdle.unit:
        return mean
    height, knot, part = _place(hurdle, mean)
    moved, rows = _read(hurdle.moved, knot, part), _read(hurdle.rows, knot, part)
    chance = (moved + _PRIOR_ROWS * min(max(height, _FIRST_CHANCE), 1.0)) / (rows + _PRIOR_ROWS)
    hurdle.chance = chance = min(max(chance, _LEAST_CHANCE), 1.0)
    first = min(max(height, 1.0), max(height + reach / abs(hurdle.unit), _SMALLEST_MOVE))
    sizes = _read(hurdle.sizes, knot, part) + _PRIOR_MOVES * first
    hurdle.size = hurdle.unit * sizes / (moved + _PRIOR_MOVES)
    return mean + (1.0 - chance) * (hurdle.value + chance * hurdle.size - mean)


@inner
def learn(hurdle: Record, mean: float, target: float, weight: float) -> None:
    """Learn the row that `predict` saw."""
    if not hurdle.unit:
        return
    _, knot, part = _place(hurdle, mean)
    ratio = min(abs((target - hurdle.value) / hurdle.size), _LARGEST_MOVE)
    moved, size, weight = (
        target != hurdle.value,
        ratio * hurdle.size / hurdle.unit,
        min(weight, 1.0),
    )
    for place, share in ((knot, weight * (1.0 - part)), (knot + 1, weight * part)):
        fade = 1.0 - share / _TABLE_ROWS
        hurdle.rows[place] = fade * hurdle.rows[place] + share
        hurdle.moved[place] = fade * hurdle.moved[place] + share * moved
        hurdle.sizes[place] = fade * hurdle.sizes[place] + share * size
    if not moved:
        return
    hurdle.moves = min(hurdle.moves + weight, _MOVE_ROWS)
    rate = weight / hurdle.moves
    hurdle.dispersion += rate * (1.0 - hurdle.chance) * ((ratio - 1.0) ** 2 - hurdle.dispersion)
    growth = 1.0 + rate * (min(size, _LARGEST_MOVE) - 1.0)
    hurdle.unit *= growth
    for place in range(len(_KNOTS)):
        hurdle.sizes[place] /= growth


def components(
    hurdle: Record, mean: float, weights: Floats, locs: Floats, scales: Floats, dofs: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The ordinary predictive, whose mean is `mean`, with the hurdle that `predict` put to it."""
    value, chance, size = hurdle["value"], hurdle["chance"], hurdle["size"]
    if not hurdle["unit"] or chance == 1.0:
        return weights, locs, scales, dofs
    spread = math.sqrt(math.log1p(max(hurdle["dispersion"], _LEAST_DISPERSION)))
    moves = np.exp(spread * _DEVIATES)
    moves *= size / _SHARES.dot(moves)
    widths = np.append(min(_OVERLAP * spread, _WIDEST) * moves, _WIDTH * size)
    return (
        np.concatenate([chance**2 * weights, (1.0 - chance) * np.append(chance * _SHARES, 1.0)]),
        np.concatenate([locs + (mean - value) * (1.0 / chance - 1.0), value + moves, [value]]),
        np.concatenate([scales, np.abs(widths)]),
        np.concatenate([dofs, np.full(len(widths), _DOF)]),
    )
