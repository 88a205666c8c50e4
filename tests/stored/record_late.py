"""Record a model with open tickets: `python -m tests.stored.record_late OUT.zip`."""

import sys

from river import stream

from river_tpmoe import TPMoERegressor
from tests.stored import streams, write_archive

DELAY = 20
EVENTS = list(stream.simulate_qa(streams.regression(2 * DELAY, 4), None, DELAY))
BEFORE, AFTER = EVENTS[:-DELAY], EVENTS[-DELAY:]  # the targets that make most rows late ones


def _write(folder):
    model = TPMoERegressor(seed=1)
    for _, x, y in BEFORE:
        model.predict_one(x) if y is None else model.learn_one(x, y)
    model.save(folder / "late.tpmoe")


if __name__ == "__main__":
    write_archive(sys.argv[1], _write)
