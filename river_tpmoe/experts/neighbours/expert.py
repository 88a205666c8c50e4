"""The nearest neighbours' process as an expert."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.experts.interface import Expert
from river_tpmoe.experts.neighbours import state as at
from river_tpmoe.experts.neighbours.process import (
    climb,
    differentiate,
    predict,
    unlearn,
    weigh_inputs,
)
from river_tpmoe.experts.neighbours.search import find_neighbours
from river_tpmoe.experts.neighbours.state import Process
from river_tpmoe.inputs.state import SURE_CHANGE, Data
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.inputs.table import KEY, N_KINDS, Table, owners
from river_tpmoe.runtime.arrays import Floats, Records
from river_tpmoe.runtime.jit import entry

_TIME_SCALE = 1000.0  # steps: time starts as an input that hardly matters
_NO_CAP = 1e30


@entry
def _predict(process: Process, data: Data) -> tuple[float, float]:
    query, row, scale = process.query[0], data.query[0], data.table.status[0]
    query.time = data.status[0].step + max(row.lead - 1.0, 0.0) * row.staleness
    unexplained = weigh_inputs(process, data.table)
    query.neighbours = find_neighbours(process, data.table)
    predict(process, data.table, unexplained, row.weight / row.size**2)
    if not math.isfinite(query.mean + query.variance):
        query.neighbours = 0
        return math.nan, math.nan
    deviation = scale.unit * math.sqrt(query.variance)
    return scale.centre + scale.unit * query.mean, math.hypot(deviation, row.drift)


@entry
def _learn(process: Process, data: Data) -> None:
    status, query, row = process.status[0], process.query[0], data.query[0]
    if status.step > data.status[0].step:
        return
    if query.neighbours and not row.staleness:
        differentiate(process, data.table.targets[data.table.status[0].size] - query.mean)
        climb(process, row.weight / row.size**2)
    if row.change >= SURE_CHANGE:
        unlearn(process)
    status.step += 1


def _list_inputs(table: Table) -> Records:
    inputs = np.zeros(1 + len(table.inputs), at.INPUT)
    inputs[0] = (at.TIME, _TIME_SCALE**-2, _NO_CAP, 0.0)
    rest, keyed = inputs[1:], table.inputs["kind"] == KEY
    rest["owner"], rest["cap"] = at.FIRST_INPUT + owners(table), np.where(keyed, 1.0, _NO_CAP)
    # A length-scale means the same for any number of columns.
    present = table.columns["presence"][np.unique(table.inputs["column"])].sum()
    rest["start"] = 1.0 / max(present + keyed.sum(), 1.0)
    return inputs


class Neighbours(Expert):
    """A Student-t process on the rows of the long memory that are most like the row in hand."""

    name = "nearest neighbours"

    def __init__(self, inputs: Inputs, saved: Arrays | None = None) -> None:
        super().__init__(inputs)
        table, status = inputs.data.table, np.zeros(1, at.STATUS)
        learnt = np.zeros((3, at.FIRST_INPUT + N_KINDS * len(table.columns)))
        if saved is not None:
            status, hyper = (
                read_table(saved, "status", at.STATUS, 1),
                read(saved, "hyper", "f", 2, -1),
            )
            require((hyper[1] >= 0).all() and min(status[0].item()) >= 0, "neighbours")
            learnt[:2, : hyper.shape[1]] = hyper
        status["step"], metric = inputs.step, _list_inputs(table)
        hyper, slopes, gradient = learnt
        self.process = Process(
            status,
            hyper,
            slopes,
            gradient,
            metric,
            np.zeros(1, at.QUERY),
            np.zeros(len(table.steps), np.float32),
            at.new_neighbourhood(len(metric)),
        )

    def predict(self) -> tuple[float, float]:
        return _predict(self.process, self.inputs.data)

    def learn(self, share: float) -> None:
        _learn(self.process, self.inputs.data)

    def save(self) -> dict[str, Any]:
        status, hyper, slopes = self.process[:3]
        return {"status": as_table(status), "hyper": np.array([hyper, slopes])}

    def sensitivities(self) -> Floats:
        inputs = self.process.inputs[1:]
        return inputs["start"] * np.exp(self.process.hyper[inputs["owner"]])
