"""The clock: a feature that tells the time, from which rows get their ticks."""

from __future__ import annotations

import numpy as np

from river_tpmoe.model import Floats, Record
from river_tpmoe.model.hyper import TICK
from river_tpmoe.stream.rows import FIRST_RAW


def find_clock(features: Floats) -> tuple[int, float]:
    """The feature that moves one way in the most regular steps, and the size of its step."""
    best = (0.6, -1, 0.0)
    changes = np.diff(features, axis=0)
    one_way = (changes > 0).any(axis=0) != (changes < 0).any(axis=0)
    for column in np.flatnonzero(one_way):
        steps = changes[:, column][~np.isnan(changes[:, column])]
        if len(steps) < max(3, len(changes) // 2):
            continue
        usual = np.sort(steps[-33:])[len(steps[-33:]) // 2]
        regular = steps[np.abs(steps - usual) < 0.15 * abs(usual)]
        if len(regular) / len(steps) > best[0]:
            best = (len(regular) / len(steps), int(column), float(regular.mean()))
    return best[1:]


def find_closure(ticks: Floats) -> float:
    """The length of a long gap that recurs, such as the night in opening hours; 0 if none."""
    leads = np.diff(ticks)
    gaps = np.sort(leads[leads > 8])
    usual = gaps[len(gaps) // 2] if len(gaps) else 0.0
    alike = (np.abs(gaps - usual) < 0.15 * usual).sum()
    return float(usual) if alike >= max(2, len(gaps) / 2) else 0.0


def mend_stray_time(history: Floats, measures: Record, step: int) -> None:
    """If the last row but one lay in the future and the last came back, close the false gap."""
    if measures["clock"] >= 0:
        rows = np.arange(step - 3, step) % len(history)
        before, stray, last = history[rows, FIRST_RAW + measures["clock"]] / measures["tick"]
        if before < last < stray:
            history[rows[1:], TICK] = history[rows[0], TICK] + np.array([1.0, 2.0])
