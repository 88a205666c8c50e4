"""Time and memory, for asv. It runs on the checkout's own environment: `make bench`."""

import pathlib
import sys

sys.path.insert(0, str(pathlib.Path(__file__).parents[2]))

from benchmarks import speed, timing

TIMEOUT = 900


class Steps:
    params = list(timing.CASES)
    param_names = ["case"]
    timeout = TIMEOUT

    def track_arf_steps(self, case: str) -> float:
        arf, ours = timing.race(timing.arf(), timing.CASES[case]())
        return ours.mean() / arf.mean()

    track_arf_steps.unit = "ARF steps"


class Others:
    """The other rows of `python -m benchmarks.speed`."""

    params = [
        "10 features: 99th percentile ÷ median",
        "10 features: memory, MB",
        "The same after 60 rows",
        "`n_jobs=None` ÷ 1, 8 particles",
        "`n_jobs=None` ÷ 1, 512 particles",
        "Speed-up of `n_jobs=2`, 512 particles",
        "10 times the rows: time",
        "10 times the particles: time",
        "10 times the `memory`: time",
        "Import to first prediction, s",
        "Compilation, s",
    ]
    param_names = ["case"]
    timeout = TIMEOUT

    def setup_cache(self) -> dict[str, float]:
        return {name: float(value) for name, value in speed.rows()}

    def track_figure(self, results: dict[str, float], case: str) -> float:
        return results[case]

    track_figure.unit = "as named"
