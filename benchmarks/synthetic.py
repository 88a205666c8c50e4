"""Generated streams whose right answer is known: `python -m benchmarks.synthetic`.

The defaults run beside `memory=0`. A seed sets both the stream and the model, and figures are
means of 3 seeds, or of 8 on the sine.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from river.datasets import synth

from benchmarks import command, data
from benchmarks.accuracy import Make, default_model
from benchmarks.scoring import SEEDS, WARM_UP, coverage, print_table, run

SINE_SEEDS = tuple(range(1, 9))
QUIET, NOISY = 0.05, 1.0  # the least and the greatest deviation of a noise that varies
SALE_RATE = 0.2  # the share of a mostly-zero target that is not zero


def _stream(inputs: np.ndarray, targets: np.ndarray) -> data.Stream:
    rows = ({f"x{j}": value for j, value in enumerate(row)} for row in inputs.tolist())
    return list(zip(rows, targets.tolist(), strict=True))


def _errors(model: Any, stream: data.Stream, skip: int = WARM_UP) -> np.ndarray:
    """Prediction less target after `skip` rows, in the target's own units."""
    return run(model, stream, skip).errors * np.std([y for _, y in stream])


def linear_mse(make: Make, seed: int) -> float:
    """The MSE on rows 3,001 to 4,000 of a linear target with 30 features and unit noise."""
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(4000, 30))
    targets = inputs @ rng.normal(size=30) + rng.normal(size=4000)
    return float(np.mean(_errors(make(seed), _stream(inputs, targets), skip=3000) ** 2))


def drift_mse(make: Make, seed: int) -> float:
    """The MSE on the 500 rows after Friedman's concept changes abruptly, at row 5,000."""
    stream = synth.FriedmanDrift("gra", position=(5000, 10_000), seed=seed).take(5500)
    return float(np.mean(_errors(make(seed), list(stream), skip=5000) ** 2))


def noise_coverage(make: Make, seed: int, *, smooth: bool) -> tuple[float, float]:
    """The % that the 90% interval covers where the noise is quiet, and where it is noisy.

    The first of five features sets the noise. With a step, the parts are the halves of its range.
    With a smooth rise, they are its outer fifths. Rows 1,001 to 3,000 are scored.
    """
    rng = np.random.default_rng(seed)
    inputs = rng.random((3000, 5))
    place = inputs[:, 0]
    noise = QUIET * (NOISY / QUIET) ** (place if smooth else place > 0.5)
    targets = np.sin(6 * place) + inputs[:, 1] + noise * rng.normal(size=3000)
    pits = run(make(seed), _stream(inputs, targets), skip=1000).pits
    share, scored = 0.2 if smooth else 0.5, place[1000:]
    quiet, noisy = pits[scored < share], pits[scored > 1 - share]
    return 100 * coverage(quiet, 0.9), 100 * coverage(noisy, 0.9)


def lognormal(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    """Targets whose logarithm is the signal plus unit noise."""
    return rng.lognormal(signal)


def mostly_zero(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    """Targets that are 80% zeros and otherwise about 5. The signal sets the chance of those."""
    odds = np.exp(signal)
    return (rng.random(len(odds)) < SALE_RATE * odds / odds.mean()) * rng.gamma(4, 1.25, len(odds))


def total_ratio(
    make: Make, seed: int, *, draw: Callable[..., np.ndarray], informative: bool
) -> float:
    """The predicted total over the actual total, on rows 101 to 3,000 with three features."""
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(-1, 1, (3000, 3))
    targets = draw(rng, informative * (inputs[:, 0] + 0.5 * inputs[:, 1]))
    errors = _errors(make(seed), _stream(inputs, targets), skip=100)
    return float(1 + errors.sum() / targets[100:].sum())


def spike_ratio(make: Make, seed: int) -> float:
    """The MSE on the clean points of a sine with 2% spikes of 50 sd, over that with no spikes."""
    clean, rng = data.sine(seed), np.random.default_rng([seed, 1])
    spikes = np.zeros(len(clean))
    spikes[rng.choice(len(clean), 40, replace=False)] = rng.choice([-50, 50], 40) * data.SINE_NOISE
    errors = [_errors(make(seed), data.as_series(y)) for y in (clean + spikes, clean)]
    return float(np.mean(errors[0][spikes[WARM_UP:] == 0] ** 2) / np.mean(errors[1] ** 2))


def recovery_steps(make: Make, seed: int) -> int:
    """Steps from a lasting shift of 50 sd until the error stays under 5 sd."""
    y = data.sine(seed, 1100) + 50 * data.SINE_NOISE * (np.arange(1100) >= 1000)
    errors = _errors(make(seed), data.as_series(y), skip=1000)
    return int(np.flatnonzero(np.abs(errors) >= 5 * data.SINE_NOISE).max()) + 1


class Case(NamedTuple):
    """A measurement, with a label for each of the figures that it returns."""

    labels: Sequence[str]
    measure: Callable[[Make, int], Any]
    seeds: Sequence[int] = SEEDS
    summary: Callable[..., np.ndarray] = np.mean


CASES = {
    "linear": [Case(["30 features, linear, unit noise: MSE after 3,000 rows"], linear_mse)],
    "drift": [Case(["Friedman: MSE on the 500 rows after a change of concept"], drift_mse)],
    "noise": [
        Case(
            [f"Noise that {how} 20-fold: 90% coverage, {part} part" for part in ("quiet", "noisy")],
            functools.partial(noise_coverage, smooth=smooth),
        )
        for how, smooth in (("steps up", False), ("rises smoothly", True))
    ],
    "totals": [
        Case(
            [f"{target}, {features} features: predicted ÷ actual total"],
            functools.partial(total_ratio, draw=draw, informative=informative),
        )
        for target, draw in (("Lognormal", lognormal), ("80% zeros", mostly_zero))
        for features, informative in (("idle", False), ("informative", True))
    ],
    "sine": [
        Case(["Sine: MSE with spikes ÷ without"], spike_ratio, SINE_SEEDS),
        Case(
            ["Sine: steps to follow a level shift, worst seed"], recovery_steps, SINE_SEEDS, np.max
        ),
    ],
}


MODELS: dict[str, Make] = {
    "Defaults": default_model,
    "`memory=0`": functools.partial(default_model, memory=0),
}


def rows(
    workers: command.Workers, case: Case, models: Mapping[str, Make]
) -> Iterator[tuple[Any, ...]]:
    """One row for each of a case's figures, with a column for each model."""
    calls = {name: functools.partial(case.measure, make) for name, make in models.items()}
    found = workers.repeat(case.labels[0].partition(":")[0], calls, case.seeds)
    columns = [case.summary(list(map(np.ravel, seeds)), axis=0) for seeds in found.values()]
    return zip(case.labels, *columns, strict=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_subset("--cases", list(CASES))
    parser.add_argument("--seeds", type=int, nargs="+", help="in place of each case's own")
    options = parser.parse_args(arguments)
    cases = [c._replace(seeds=options.seeds or c.seeds) for n in options.cases for c in CASES[n]]
    with command.workers(options.jobs) as workers:
        found = [row for case in cases for row in rows(workers, case, MODELS)]
    print_table(["Case", *MODELS], found)


if __name__ == "__main__":
    main()
