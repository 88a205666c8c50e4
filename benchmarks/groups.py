"""The time and memory of `river-tpmoe run --by` on many groups that take turns. Needs Linux.

The run forecasts, raises alarms, draws a picture and saves its state. Its memory includes that of
its workers.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import command

COMMAND = [sys.executable, "-m", "river_tpmoe"]
RUN = "run sales.csv --target units --by store --horizon 7 --alarms"
FILES = "--output out.csv --plot out.png --state state"


def write_sales(path: Path, n_groups: int, n_days: int) -> None:
    rng = random.Random(1)
    with open(path, "w") as file:
        file.write("date,store,units\n")
        for day in range(n_days):
            date = dt.date(2024, 1, 1) + dt.timedelta(day)
            for store in range(n_groups):
                share = 1 + 0.2 * math.sin(math.tau * (day + store) / 7) + rng.gauss(0, 0.05)
                file.write(f"{date},S{store},{(20 + store % 300) * share:.0f}\n")


def peak_megabytes(pid: int) -> float:
    """The most memory that a process has held so far, plus the same for each of its children."""
    with contextlib.suppress(OSError, IndexError):  # it has just ended
        folder = Path(f"/proc/{pid}")
        own = int((folder / "status").read_text().split("VmHWM:")[1].split()[0]) / 1024
        children = " ".join(path.read_text() for path in folder.glob("task/*/children"))
        return own + sum(peak_megabytes(int(child)) for child in children.split())
    return 0.0


def main(n_groups: int, n_days: int) -> None:
    subprocess.run([*COMMAND, "compile"], check=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_sales(folder / "sales.csv", n_groups, n_days)
        with open(folder / "summary", "w") as summary:
            arguments = [*COMMAND, *RUN.split(), *FILES.split()]
            began, peak = time.perf_counter(), 0.0
            child = subprocess.Popen(arguments, cwd=folder, stderr=summary)
            while child.poll() is None:
                peak = max(peak, peak_megabytes(child.pid))
                time.sleep(0.2)
        if child.returncode:
            sys.exit((folder / "summary").read_text())
        print(
            f"{n_groups:,} groups of {n_days} rows: {time.perf_counter() - began:.0f} s, "
            f"a peak of {peak:.0f} MB with the workers, "
            f"a state of {(folder / 'state').stat().st_size / 2**20:.1f} MB"
        )


if __name__ == "__main__":
    parser = command.Parser(__doc__, jobs=False)
    for name, default in ("n_groups", 5000), ("n_days", 20):
        about = f"default: {default}"
        parser.add_argument(name, type=command.at_least(1), nargs="?", default=default, help=about)
    main(**vars(parser.parse_args()))
