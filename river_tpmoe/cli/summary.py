"""What a run says at its end about its series, its rows, its scores and its alarms."""

from __future__ import annotations

import shlex

from river_tpmoe.cli.ledger import Entry, Ledger
from river_tpmoe.cli.notices import note
from river_tpmoe.cli.scores import aligned, group_table
from river_tpmoe.tables.notes import counted, quoted, spelt
from river_tpmoe.tables.table import Group


def group_name(group: Group) -> str:
    """Return a group's labels as one line, with no control character."""
    shown = (label if label.isprintable() else repr(label) for label in group)
    return " / ".join(label or "(empty)" for label in shown)


def report_series(ledger: Ledger) -> None:
    """Point out the series of a run without --by."""
    if ledger.structure.series and len(ledger.seen) > 1:
        columns = ledger.key_columns
        note(
            f"The rows form {len(ledger.seen):,} series, told apart by "
            f"{' and '.join(map(quoted, columns))}, and each is compared with its own last value. "
            f"One model learns them all: pass --by {shlex.quote(','.join(columns))} for a model "
            "and scores for each."
        )


def report_rows(n_rows: int, n_learnt: int, n_scored: int, n_bad: int) -> None:
    counts = [f"{n_learnt:,} learnt", f"{n_scored:,} scored"]
    if n_rows > n_learnt:
        counts.append(f"{n_rows - n_learnt:,} without a target")
    bad = f" Skipped {counted(n_bad, 'bad row')}." if n_bad else ""
    note(f"Predicted {counted(n_rows, 'row')}: {', '.join(counts)}.{bad}")


def report_scores(ledger: Ledger, level: float, *, by_group: bool) -> None:
    if not ledger.pooled.count:
        return
    if by_group:
        groups = [(group_name(key), ledger.scores[key]) for key in ledger.seen]
        note(group_table(group_name(tuple(ledger.key_columns)), groups, level))
        note(f"\nPooled over {counted(len(groups), 'group')}:")
    note(ledger.pooled.table(level))


def report_alarms(ledger: Ledger, target: str) -> None:
    if not ledger.n_alarms:
        note("No alarms.")
        return
    clock = [ledger.structure.clock] if ledger.structure.clock else []

    def described(alarm: Entry) -> list[str]:
        row, result = alarm
        assert result is not None
        series = [group_name((label,)) for label in ledger.key(row)]
        times = [spelt(row.x.get(n, "")) for n in clock]
        values = (f"{value:.6g}" for value in (row.y, result.mean, result.lower, result.upper))
        return [f"line {row.line}", *series, *times, *values]

    shown = len(ledger.alarms)
    latest = f", of which the last {shown} are" if shown < ledger.n_alarms else ""
    note(f"{counted(ledger.n_alarms, 'alarm')}{latest}:")
    labels = ["", *ledger.key_columns, *clock]
    heading = [*labels, target, "prediction", "lower", "upper"]
    note(aligned([heading, *map(described, ledger.alarms)], n_left=len(labels)))
