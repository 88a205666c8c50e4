"""The speed targets for asv. It runs on the checkout's own environment: `make bench`."""

import pathlib
import sys

sys.path.insert(0, str(pathlib.Path(__file__).parents[2]))

from benchmarks import data, speed, timing

CASES = {
    "paper on Canada": timing.paper_on_canada,
    "one feature": lambda: timing.steady(timing.one_feature()),
    "ten features": lambda: timing.steady(data.friedman(3100)),
}
TIMEOUT = 600


class Steps:
    params = list(CASES)
    param_names = ["case"]
    timeout = TIMEOUT

    def track_arf_steps(self, case: str) -> float:
        arf, ours = timing.race(timing.arf(), CASES[case]())
        return ours.mean() / arf.mean()

    track_arf_steps.unit = "ARF steps"


class Targets:
    """The other rows of `python -m benchmarks.speed`."""

    params = [
        "99th percentile ÷ median, one feature",
        "Memory, 10 features, MB",
        "`n_jobs=None` ÷ 1, 32 particles",
        "`n_jobs=None` ÷ 1, 512 particles",
        "Speed-up of `n_jobs=2`, 512 particles",
        "10 times the particles: time",
        "10 times the particles: memory",
        "10 times the rows: time",
        "Import to first prediction, s",
        "Compilation, s",
    ]
    param_names = ["case"]
    timeout = TIMEOUT

    def setup_cache(self) -> dict[str, float]:
        return {name: float(value) for name, value, _ in speed.rows()}

    def track_target(self, results: dict[str, float], case: str) -> float:
        return results[case]

    track_target.unit = "as named"
