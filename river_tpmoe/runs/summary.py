"""What a run says at its end about its series, its rows, its scores and its alarms."""

from __future__ import annotations

import shlex

from river_tpmoe.files.notes import counted, note, quoted, spelt
from river_tpmoe.panel.names import key_name
from river_tpmoe.panel.summary import aligned
from river_tpmoe.runs.alarms import Alarm
from river_tpmoe.runs.scores import group_table
from river_tpmoe.runs.tracker import Tracker


def report_series(tracker: Tracker) -> None:
    """Point out the series of a run without --by."""
    if tracker.structure.series and len(tracker.seen) > 1:
        columns = tracker.key_columns
        note(
            f"The rows form {len(tracker.seen):,} series, told apart by "
            f"{' and '.join(map(quoted, columns))}, and each is compared with its own last value. "
            f"One model learns them all: pass --by {shlex.quote(','.join(columns))} for a model "
            "and scores for each. If the rows are one series, pass --features without "
            f"{' or '.join(map(quoted, columns))}."
        )


def report_rows(n_rows: int, n_learnt: int, n_scored: int, n_bad: int) -> None:
    counts = [f"{n_learnt:,} learnt", f"{n_scored:,} scored"]
    if n_rows > n_learnt:
        counts.append(f"{n_rows - n_learnt:,} without a target")
    bad = f" Skipped {counted(n_bad, 'bad row')}." if n_bad else ""
    note(f"Predicted {counted(n_rows, 'row')}: {', '.join(counts)}.{bad}")


def report_scores(tracker: Tracker, levels: tuple[float, ...], *, by_group: bool) -> None:
    if not tracker.pooled.count:
        return
    if by_group:
        groups = [(key_name(key), tracker.scores[key]) for key in tracker.seen]
        note(group_table(key_name(tuple(tracker.key_columns)), groups, levels))
        note(f"\nPooled over {counted(len(groups), 'group')}:")
    note(tracker.pooled.table(levels))


def report_alarms(tracker: Tracker, target: str) -> None:
    if not tracker.alarms.count:
        note("No alarms.")
        return

    def described(alarm: Alarm) -> list[str]:
        row, (start, end, reason, *_) = alarm.row, alarm.incident
        series = [key_name((label,)) for label in tracker.key(row)]
        span = spelt(start), "still open" if end is None else spelt(end)
        return [f"line {row.line}", *series, *span, reason, f"{row.y:.6g}", f"{alarm.expected:.6g}"]

    shown = len(tracker.alarms.latest)
    latest = f", of which the last {shown} are" if shown < tracker.alarms.count else ""
    note(f"{counted(tracker.alarms.count, 'alarm')}{latest}:")
    labels = ["", *tracker.key_columns, "from", "until", "reason"]
    heading = [*labels, target, "expected"]
    note(aligned([heading, *map(described, tracker.alarms.latest)], n_left=len(labels)))
