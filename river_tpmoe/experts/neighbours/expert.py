"""The nearest neighbours' process as an expert."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from river_tpmoe.checkpoint.arrays import Arrays, as_table, read, read_table, require
from river_tpmoe.experts.interface import Expert, Opinion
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
from river_tpmoe.inputs.query import POINT, SURE_CHANGE, UNKNOWN, Outcome, Query
from river_tpmoe.inputs.stream import Inputs
from river_tpmoe.inputs.table import KEY, N_KINDS, Table, owners, to_units
from river_tpmoe.runtime.arrays import Floats, Records
from river_tpmoe.runtime.jit import entry

_TIME_SCALE = 1000.0  # steps: time starts as an input that hardly matters
_NO_CAP = 1e30


@entry
def _predict(process: Process, table: Table, query: Query) -> Opinion:
    found, facts, scale = process.query[0], query.facts[0], table.status[0]
    # A row that is learnt late is predicted again from the rows that were known when it was asked.
    size = scale.size - min(facts.delay, scale.size - 1)
    found.time = facts.step - facts.delay + facts.usual_delay
    found.time += max(facts.lead - facts.usual_lead, 0.0) * facts.staleness
    unexplained = weigh_inputs(process, query.inputs[UNKNOWN])
    found.neighbours = find_neighbours(process, table, query.inputs[POINT], size)
    predict(process, table, query.inputs[POINT], unexplained, facts.weight / facts.size**2)
    if not math.isfinite(found.mean + found.variance):
        found.neighbours = 0
        return math.nan, math.nan
    deviation = scale.unit * math.sqrt(found.variance)
    return scale.centre + scale.unit * found.mean, math.hypot(deviation, facts.drift)


@entry
def _learn(process: Process, table: Table, query: Query, outcome: Outcome) -> None:
    status, found, facts = process.status[0], process.query[0], query.facts[0]
    if status.step > facts.step:
        return
    if found.neighbours and not facts.staleness:
        differentiate(process, to_units(table.status[0], outcome.target) - found.mean)
        climb(process, facts.weight / facts.size**2)
    if outcome.change >= SURE_CHANGE:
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
    """A Student-t process on the rows of the long memory that are most like the query."""

    name = "nearest neighbours"
    _solved: Query | None = None  # whose neighbourhood is in the working space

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

    def predict(self, query: Query) -> Opinion:
        self._solved = None
        opinion, self._solved = _predict(self.process, self.inputs.data.table, query), query
        return opinion

    def learn(self, query: Query, outcome: Outcome, share: float) -> None:
        if self._solved is not query:
            self.predict(query)
        _learn(self.process, self.inputs.data.table, query, outcome)

    def save(self) -> dict[str, Any]:
        status, hyper, slopes = self.process[:3]
        return {"status": as_table(status), "hyper": np.array([hyper, slopes])}

    def sensitivities(self) -> Floats:
        inputs = self.process.inputs[1:]
        return inputs["start"] * np.exp(self.process.hyper[inputs["owner"]])
