"""The long memory: the history's remembered rows as a table of standardised inputs.

The inputs are the lags, the smoothers' prediction and the features. Rows lie oldest first. Between
two measurements rows are only appended, so the table can be derived again bit for bit.

Shapes use C columns of the history, I inputs, and N rows of room.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_tpmoe.inputs import history as at
from river_tpmoe.inputs.columns import count_values, measure_columns, sort_columns, standardise
from river_tpmoe.inputs.query import POINT, STANDARDISED, UNKNOWN
from river_tpmoe.inputs.units import SMALLEST_UNIT
from river_tpmoe.runtime.arrays import Floats, Ints, Record, Records, Singles
from river_tpmoe.runtime.jit import entry, inner, simd
from river_tpmoe.runtime.jit.simd import LANES, load, store
from river_tpmoe.time.timing import FAINT

#: What an input shows of its column. A category's value is its level's effect.
VALUE, ABSENCE, KEY = range(3)
N_KINDS = 3
#: A row's *rarity* is the largest square of its standardised features, if that is at least this.
RARE, _RAREST = 25.0, 1e4
#: Rows are encoded this many at a time.
BLOCK = 64

STATUS = np.dtype(
    [
        ("size", "i8"),  # rows held
        ("fitted", "i8"),  # of which held at the last measurement
        ("outgrown", "i8"),  # whether a row has had a value that no input shows
        ("centre", "f8"),  # of the targets
        ("unit", "f8"),  # their standard deviation
        ("size_unit", "f8"),  # the series' usual `history.SIZE`; 0 if there is only one series
    ]
)

#: A distance sees a standardised value z as (asinh((z - median) / width) - shift) * stretch, so
#: that a long tail does not crowd the other rows together.
WARP = np.dtype([(name, "f8") for name in ("median", "width", "shift", "stretch")])

INPUT = np.dtype(
    [
        ("column", "i8"),  # counted from `history.FIRST_INPUT`
        ("kind", "i8"),
        ("source", "i8"),  # the history's column
    ]
)

_TAIL_PART = 100
_TIGHTEST_BOUND = 6.0  # standard deviations
_EFFECT_BOUND = 1e3  # an effect is scaled as the target is, so that a small one stays small
# The warp is about straight over the middle half of the values, and over at least this much.
_STRAIGHT, _NARROWEST = 1.1, 0.075
_FARTHEST_TARGET = 1e50  # in units, so that sums of squares stay finite
_WIDEST_SIZE = 3000.0  # the most that a series counts as larger or smaller than the usual one
_LEAST_WEIGHT = 1e-120
_SINGLE_KEYS = 16_777_213.0  # a prime, below which single precision holds whole numbers
_RAW = 2  # the last row of `Table.work`


class Table(NamedTuple):
    """Only `status`, `columns` and `warps` are stored."""

    status: Records  # (1,) of STATUS
    columns: Records  # (C,) of columns.COLUMN
    warps: Records  # (C,) of WARP
    inputs: Records  # (I,) of INPUT
    places: Ints  # (N,): in the history
    steps: Floats  # (N,)
    targets: Floats  # (N,): in units
    weights: Floats  # (N,)
    points: Singles  # (I, N): the warped inputs
    work: Floats  # (3, BLOCK + LANES): an input of some rows, standardised, as points, and raw


@inner
def to_units(status: Record, target: float) -> float:
    """A target as the regressions see it."""
    return min(max((target - status.centre) / status.unit, -_FARTHEST_TARGET), _FARTHEST_TARGET)


@inner
def relative_size(status: Record, size: float) -> float:
    """A series' typical change over that of the usual series; 1 if either is unknown."""
    if not (size and status.size_unit):
        return 1.0
    return min(max(size / status.size_unit, 1.0 / _WIDEST_SIZE), _WIDEST_SIZE)


@inner
def standardise_input(table: Table, i: int, value: float) -> float:
    """Input `i` of a row that has this value in its source. A missing value, and any key, is 0."""
    item, missing = table.inputs[i], math.isnan(value)
    column = table.columns[item.column]
    if item.kind == ABSENCE:  # the rarer state is the one that is not 0
        share = min(column.presence, 0.5)
        return (missing == (share == 0.5)) / math.sqrt(share * (1.0 - share))
    return 0.0 if missing or item.kind == KEY else standardise(column, value)


@inner
def _asinh(warp: Record, z: Floats, n: int, out: Floats) -> None:
    for j in range(0, n, LANES):
        size = simd.absolute(load(z, j) - warp.median) * (1.0 / warp.width)
        store(out, j, simd.log1p(size + (simd.sqrt(size * size + 1.0) - 1.0)))
    for j in range(n):
        out[j] = math.copysign(out[j], z[j] - warp.median)


@inner
def _encode(table: Table, i: int, n: int) -> None:
    """Fill in `work` from the first `n` raw values there, which are of input `i`."""
    item, z, points, raw = table.inputs[i], table.work[0], table.work[POINT], table.work[_RAW]
    warp = table.warps[item.column]
    for j in range(n):
        z[j] = standardise_input(table, i, raw[j])
    if item.kind == VALUE:
        _asinh(warp, z, n, points)
    for j in range(n):
        if item.kind == KEY:
            points[j] = -1.0 if math.isnan(raw[j]) else raw[j] % _SINGLE_KEYS
        elif item.kind == ABSENCE or math.isnan(raw[j]):
            points[j] = z[j]
        else:
            points[j] = (points[j] - warp.shift) * warp.stretch


@inner
def _is_unforeseen(table: Table, row: Floats) -> bool:
    """Whether a column that was constant or empty has another value in this row."""
    for c, column in enumerate(table.columns):
        value = row[at.FIRST_INPUT + c]
        unmeasured = math.isnan(column.scale) or (column.scale == 0.0 and value != column.centre)
        if unmeasured and not math.isnan(value):
            return True
    return False


@inner
def describe(table: Table, row: Floats, staleness: float, inputs: Floats) -> None:
    """Write a row's rarity, and `Query.inputs`. Its lags are unknown by the share `staleness`."""
    rarity = _RAREST * _is_unforeseen(table, row)
    for i, item in enumerate(table.inputs):
        table.work[_RAW, 0] = row[item.source]
        _encode(table, i, 1)
        inputs[STANDARDISED, i], inputs[POINT, i] = table.work[0, 0], np.float32(table.work[1, 0])
        inputs[UNKNOWN, i] = staleness if item.column < at.N_LAGS else 0.0
        if item.kind == VALUE and math.isnan(row[item.source]):
            inputs[UNKNOWN, i] = table.columns[item.column].presence
        if item.source >= at.FIRST_FEATURE:
            rarity = max(rarity, min(inputs[STANDARDISED, i] ** 2, _RAREST))
    row[at.RARITY] = rarity if rarity >= RARE else 0.0


@inner
def weight_in(status: Record, weight: float, size: float) -> float:
    """What a row of some weight counts for. Among series, a large one's rows count for less."""
    return max(weight / relative_size(status, size) ** 2, _LEAST_WEIGHT)


@inner
def _write_outcome(table: Table, row: Floats, index: int, ordinary_weight: float) -> None:
    status = table.status[0]
    weight = at.relative_weight(row[at.WEIGHT], ordinary_weight) * row[at.OUTLIER_WEIGHT]
    table.weights[index] = weight_in(status, weight, row[at.SIZE])
    table.steps[index], table.targets[index] = row[at.STEP], to_units(status, row[at.TARGET])
    status.outgrown |= index >= status.fitted and _is_unforeseen(table, row)


@inner
def append(table: Table, rows: Floats, place: int, points: Floats, ordinary_weight: float) -> None:
    """Hold the history's row at `place`, whose query had these points."""
    size = table.status[0].size
    table.places[size] = place
    for i, point in enumerate(points):
        table.points[i, size] = point
    _write_outcome(table, rows[place], size, ordinary_weight)
    table.status[0].size += 1


@entry
def _fill(table: Table, rows: Floats, ordinary_weight: float) -> None:
    size = table.status[0].size
    for first in range(0, size, BLOCK):
        n = min(size - first, BLOCK)
        for i, item in enumerate(table.inputs):
            for j in range(n):
                table.work[_RAW, j] = rows[table.places[first + j], item.source]
            _encode(table, i, n)
            for j in range(n):
                table.points[i, first + j] = table.work[POINT, j]
    for index, place in enumerate(table.places[:size]):
        _write_outcome(table, rows[place], index, ordinary_weight)


@entry
def _measure_warps(warps: Records, columns: Records, ordered: Floats, work: Floats) -> None:
    for c, warp in enumerate(warps):
        column, n = columns[c], count_values(ordered[c])
        if not column.scale > 0.0:
            continue
        low = standardise(column, ordered[c, n // 4])
        high = standardise(column, ordered[c, 3 * n // 4])
        warp.median = standardise(column, ordered[c, n // 2])
        warp.width = max(_STRAIGHT * (high - low), warp.width) if low < high else 1.0
        first = second = 0.0
        for start in range(0, n, BLOCK):
            size = min(n - start, BLOCK)
            for j in range(size):
                work[0, j] = standardise(column, ordered[c, start + j])
            _asinh(warp, work[0], size, work[1])
            for value in work[1, :size]:
                first, second = first + value, second + value * value
        warp.shift = first / n
        warp.stretch = 1.0 / math.sqrt(max(second / n - warp.shift**2, 1e-300))


class Measures(NamedTuple):
    """What `measure` finds, and `build` needs besides the rows."""

    status: Records
    columns: Records
    warps: Records


def target_scale(rows: Floats) -> tuple[float, float]:
    """The targets' robust mean and standard deviation, which is 1 if they have not varied."""
    targets = rows[rows[:, at.OUTLIER_WEIGHT] >= FAINT, at.TARGET]
    if not len(targets):
        return 0.0, 1.0
    found = measure_columns(np.sort(targets)[None], _TAIL_PART)[0]
    return found["centre"], found["scale"] if found["scale"] > SMALLEST_UNIT else 1.0


def measure(rows: Floats, n_features: int, categories: tuple[int, ...], several: bool) -> Measures:
    """Measure the remembered `rows`. `several` says whether they are of several series."""
    ordered = sort_columns(rows[:, at.FIRST_INPUT : at.FIRST_FEATURE + n_features])
    status, columns = np.zeros(1, STATUS), measure_columns(ordered, _TAIL_PART)
    status["fitted"], sizes = len(rows), rows[rows[:, at.SIZE] > 0.0, at.SIZE]
    status["centre"], status["unit"] = target_scale(rows)
    status["size_unit"] = np.exp(np.log(sizes).mean()) if several and len(sizes) else 0.0
    columns["bound"] = np.maximum(columns["bound"], _TIGHTEST_BOUND)
    effects = [at.FIRST_FEATURE - at.FIRST_INPUT + d for d in categories]
    effects = [c for c in effects if columns["scale"][c] > 0.0]
    columns["scale"][effects], columns["bound"][effects] = status["unit"], _EFFECT_BOUND
    warps = np.zeros(len(columns), WARP)
    warps["width"], warps["width"][effects] = _NARROWEST, 1.0
    _measure_warps(warps, columns, ordered, np.zeros((2, BLOCK + LANES)))
    warps["stretch"][effects] = warps["width"][effects]
    return Measures(status, columns, warps)


def _list_inputs(columns: Records, categories: tuple[int, ...], clock: int) -> Records:
    """Each value and each feature's absence that varies, and each category's key."""
    first = at.FIRST_FEATURE - at.FIRST_INPUT
    used = np.zeros((len(columns), N_KINDS), bool)
    used[:, VALUE] = columns["scale"] > 0.0
    used[first:, ABSENCE] = ((columns["presence"] > 0.0) & (columns["presence"] < 1.0))[first:]
    used[first:, KEY][list(categories)] = used[first:, VALUE][list(categories)]
    used[first:][np.arange(len(columns) - first) == clock] = False
    inputs = np.zeros(used.sum(), INPUT)
    inputs["column"], inputs["kind"] = np.nonzero(used)
    keyed = inputs["kind"] == KEY
    inputs["source"] = at.FIRST_INPUT + inputs["column"]
    order = np.searchsorted(categories, inputs["column"][keyed] - first)
    inputs["source"][keyed] = at.FIRST_INPUT + len(columns) + order
    return inputs


def build(
    measures: Measures,
    rows: Floats,
    places: Ints,
    spare: int,
    categories: tuple[int, ...],
    clock: int,
    ordinary_weight: float,
) -> Table:
    """The table of the history's rows at `places`. The feature `clock`, unless -1, is left out."""
    inputs, n = _list_inputs(measures.columns, categories, clock), len(places) + spare
    table = Table(
        measures.status.copy(),
        measures.columns,
        measures.warps,
        inputs,
        np.concatenate([places, np.zeros(spare, np.int64)]),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.zeros((len(inputs), n), np.float32),
        np.zeros((3, BLOCK + LANES)),
    )
    table.status["size"] = len(places)
    _fill(table, rows, ordinary_weight)
    return table


def owners(table: Table) -> Ints:
    """A number for each input that stays the same when inputs come and go."""
    return N_KINDS * table.inputs["column"] + table.inputs["kind"]
