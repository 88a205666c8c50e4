"""The latest alarms of a run, each with its incident."""

from __future__ import annotations

import collections
import dataclasses

from river_tpmoe.files.table import Row
from river_tpmoe.incidents.record import Incident
from river_tpmoe.panel.predictor import Result

_MOST_LISTED = 100


@dataclasses.dataclass
class Alarm:
    row: Row
    expected: float  # of that row
    incident: Incident  # as its latest row left it


class Alarms:
    def __init__(self) -> None:
        self.latest, self.count = collections.deque[Alarm](maxlen=_MOST_LISTED), 0

    def add(self, row: Row, result: Result) -> None:
        if not (incident := result.incident):
            return
        for alarm in self.latest:
            if alarm.row.group == row.group and (own := alarm.incident).end is None:
                # An alarm may start a new incident before the last has been closed.
                is_same = own.start == incident.start
                alarm.incident = incident if is_same else own._replace(end=incident.start)
        if result.alarm:
            self.latest.append(Alarm(row, result.expected, incident))
            self.count += 1
