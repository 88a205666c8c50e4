"""Alarms on the Numenta Anomaly Benchmark: `python -m benchmarks.nab`.

Each file gets a new detector, which scores a row and then learns it. The incident detector is
judged at 0.5. The two tuned columns choose its three thresholds among 24 settings on some files,
and score the rest by replaying its signals.

The other detectors get its warm-up, 64 silent rows after an alarm, and their best single threshold.
`HalfSpaceTrees` sees the min-max scaled value, and `PredictiveAnomalyDetection` has its default
linear model on the last three values.
"""

from __future__ import annotations

import csv
import datetime
import functools
import io
import itertools
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from river import anomaly, preprocessing

from benchmarks import command, data
from benchmarks.nab_score import Tally, Window, tally, total
from benchmarks.scoring import anomaly_scores, print_table
from river_tpmoe import TPMoEAnomalyDetector, TPMoERegressor
from river_tpmoe.incidents.clock import Clock
from river_tpmoe.incidents.pager import WARM_UP, Pager, Thresholds
from river_tpmoe.incidents.signals import grains

_LAGS = 3  # targets that PredictiveAnomalyDetection's linear model sees
_QUIET = 64  # rows after a peer's flag in which another is no alarm
_FLAGGED_SHARES = np.geomspace(1e-5, 0.1, 41)  # the thresholds that are tried, as quantiles
_THRESHOLDS = [Thresholds(*b) for b in itertools.product((4.5, 5, 5.5, 6), (5, 5.5, 6), (4.5, 5.5))]

#: What a pager is given for a row: the signals, their grains, the target and the clock.
Evidence = tuple[np.ndarray, np.ndarray, float, Clock]


class File(NamedTuple):
    name: str  # category/file.csv
    rows: data.Stream
    windows: list[Window]

    def tally(self, alarms: Iterable[int]) -> Tally:
        return tally(alarms, self.windows, len(self.rows))


class Run(NamedTuple):
    """What the detectors said about each row of a file."""

    incident: np.ndarray
    tried: list[list[int]]  # the incident detector's alarms under each of the other thresholds
    others: dict[str, np.ndarray]


def read_files() -> list[File]:
    files, when = [], datetime.datetime.fromisoformat
    for name, spans in json.loads(data.text("nab/windows.json")).items():
        lines = csv.DictReader(io.StringIO(data.text(f"nab/{name}")))
        rows = [({"t": when(line["timestamp"])}, float(line["value"])) for line in lines]
        times = [x["t"] for x, _ in rows]
        windows = [(times.index(when(first)), times.index(when(last))) for first, last in spans]
        files.append(File(name, rows, windows))
    return files


def _peers(targets: Sequence[float], seed: int) -> dict[str, np.ndarray]:
    trees = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=seed)
    padded = [targets[0]] * _LAGS + list(targets)
    lagged = [(dict(enumerate(padded[i : i + _LAGS])), y) for i, y in enumerate(targets)]
    return {
        "HalfSpaceTrees": anomaly_scores(trees, [({"y": y},) for y in targets]),
        "PredictiveAnomalyDetection": anomaly_scores(anomaly.PredictiveAnomalyDetection(), lagged),
    }


def replay(evidence: Iterable[Evidence], thresholds: Thresholds) -> list[int]:
    """The rows at which the same signals raise an alarm under these thresholds."""
    pager, alarms = Pager(thresholds=thresholds), []
    with np.errstate(all="ignore"):
        for row, one in enumerate(evidence):
            verdict, pager = pager.step(*one)
            alarms += [row] * (verdict.strength >= 1)
    return alarms


def run(rows: data.Stream, seed: int = 1) -> Run:
    model = TPMoERegressor(seed=seed, n_jobs=1)
    incident = TPMoEAnomalyDetector(regressor=model, kind="incident")
    point = TPMoEAnomalyDetector(regressor=model)  # it only scores, so one model serves both
    scores, evidence = [], []
    for x, y in rows:
        scores.append((incident.score_one(x, y), point.score_one(x, y)))
        incident.learn_one(x, y)
        seen = incident._monitor
        least = grains(seen.usual) if seen.usual else np.ones_like(seen.signals)
        evidence.append((seen.signals, least, y, seen.clock))
    of_incident, of_point = np.array(scores).T
    tried = [replay(evidence, thresholds) for thresholds in _THRESHOLDS]
    return Run(of_incident, tried, {"point": of_point, **_peers([y for _, y in rows], seed)})


def first_of_each(flagged: Sequence[bool] | np.ndarray) -> list[int]:
    """The flagged rows that follow the warm-up and a quiet spell."""
    rows = WARM_UP + np.flatnonzero(flagged[WARM_UP:])
    return rows[np.diff(rows, prepend=-np.inf) > _QUIET].tolist()


def at_best_threshold(files: Sequence[File], scores: Sequence[np.ndarray]) -> list[Tally]:
    thresholds = np.unique(np.nanquantile(np.concatenate(scores), 1 - _FLAGGED_SHARES))
    tried = (
        [file.tally(first_of_each(s >= threshold)) for file, s in zip(files, scores, strict=True)]
        for threshold in thresholds
    )
    return max(tried, key=lambda tallies: total(tallies).worth)


def cross_validated(tried: Sequence[Sequence[Tally]], folds: Sequence[Any]) -> list[Tally]:
    """Each file's tally under the setting that does best on the files of the other folds."""
    worth = np.array([[one.worth for one in tallies] for tallies in tried])
    best = {fold: worth[:, [f != fold for f in folds]].sum(axis=1).argmax() for fold in set(folds)}
    return [tried[best[fold]][i] for i, fold in enumerate(folds)]


def _print(columns: Mapping[str, Sequence[Tally]], categories: Sequence[str]) -> None:
    def line(label: str, keep: Sequence[bool], show: Callable[[Tally], str]) -> list[str]:
        return [label, *(show(total(itertools.compress(c, keep))) for c in columns.values())]

    def score(found: Tally) -> str:
        return f"{found.score:.1f}" if found.windows else f"{found.false_alarms} false"

    every = [True] * len(categories)
    rows = [line(one, [c == one for c in categories], score) for one in dict.fromkeys(categories)]
    rows.append(line("All", every, score))
    rows.append(line("Windows found", every, lambda found: f"{found.found} of {found.windows}"))
    rows.append(line("False alarms", every, lambda found: str(found.false_alarms)))
    print_table(["Standard score", *columns], rows)


def report(files: Sequence[File], runs: Sequence[Run]) -> None:
    pairs, categories = list(zip(files, runs, strict=True)), [f.name.split("/")[0] for f in files]
    tried = [[f.tally(r.tried[i]) for f, r in pairs] for i in range(len(_THRESHOLDS))]
    columns = {
        "incident": [f.tally(np.flatnonzero(r.incident >= 0.5)) for f, r in pairs],
        "tuned on other categories": cross_validated(tried, categories),
        "tuned on alternate files": cross_validated(tried, [i % 2 for i in range(len(files))]),
    }
    for name in runs[0].others:
        columns[name] = at_best_threshold(files, [r.others[name] for r in runs])
    _print(columns, categories)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    options, files = parser.parse_args(arguments), read_files()
    calls = {file.name: functools.partial(run, file.rows, options.seed) for file in files}
    with command.workers(options.jobs) as workers:
        runs = workers.run("Files", calls)
    report(files, list(runs.values()))


if __name__ == "__main__":
    main()
