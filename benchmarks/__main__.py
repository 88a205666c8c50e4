"""Rerun every group of the manual's figures, or one with its own options. `make figures` runs this.

The groups run one after another, each in a process of its own, since some of them are timed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Sequence

# Each group is a module of this folder. These are its arguments for each run that the manual shows.
GROUPS: dict[str, list[list[str]]] = {
    "streams": [[]],
    "validation": [[]],
    "late": [[]],
    "levels": [[]],
    "tradeoff": [["--plot", "docs/tradeoff.png"]],
    "accuracy": [[]],
    "ablation": [[]],
    "synthetic": [[]],
    "untidy": [[]],
    "traits": [[], ["--ahead", "48"]],
    "sweep": [[]],
    "horizons": [[]],
    "panels": [[]],
    "competitions": [[]],
    "table1": [[]],
    "incidents": [[]],
    "nab": [[]],
    "false_alarms": [[]],
    "speed": [[], ["--endless"], ["--plot", "docs/cost.png"]],
    "kafka": [[]],
    "many_series": [[]],
    "groups": [[]],
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("group", nargs="?", choices=GROUPS, help="default: all")
    parser.add_argument("own", nargs=argparse.REMAINDER, help="the group's options; try --help")
    options = parser.parse_args(arguments)
    commands = [
        ["-m", f"benchmarks.{group}", *words]
        for group in ([options.group] if options.group else GROUPS)
        for words in ([options.own] if options.own else GROUPS[group])
    ]
    failed = []
    for number, command in enumerate(commands, start=1):
        shown = " ".join(["python", *command])
        print(f"[{number}/{len(commands)}] {shown}", file=sys.stderr)
        if subprocess.run([sys.executable, *command]).returncode:
            failed.append(shown)
    if failed:
        raise SystemExit(f"failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
