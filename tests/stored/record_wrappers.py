"""Pickle a regressor inside River's wrappers: `python -m tests.stored.record_wrappers OUT.zip`.

`v3-wrappers.zip` was written under River 0.27, for tests/test_stored_wrappers.py.
"""

import json
import pickle
import sys
import zipfile

from river import compose, metrics, model_selection, preprocessing

from river_tpmoe import TPMoERegressor
from tests.stored import streams
from tests.stored.record_more import scores

N_LEARNT = 120
ROWS = [(x, 500 + 20 * y) for x, y in streams.regression(N_LEARNT + 40, 4)]


def _wrappers():
    union = compose.Select("x0") + (compose.Discard("x0") | preprocessing.StandardScaler())
    scaled = preprocessing.TargetStandardScaler(TPMoERegressor(seed=2))
    return {
        "union": union | TPMoERegressor(seed=1),
        "target-scaler": preprocessing.StandardScaler() | scaled,
        "greedy": model_selection.GreedyRegressor(
            [TPMoERegressor(seed=3), TPMoERegressor(seed=4, window=32)], metrics.MAE()
        ),
    }


def mse(model):
    """Go on through the rows that were not learnt."""
    predictions = []
    for x, y in ROWS[N_LEARNT:]:
        predictions.append([model.predict_one(x)] * 3)
        model.learn_one(x, y)
    return scores(predictions, ROWS[N_LEARNT:])["mse"]


def main(out):
    with zipfile.ZipFile(out, "x", zipfile.ZIP_DEFLATED) as archive:
        expected = {}
        for name, model in _wrappers().items():
            for x, y in ROWS[:N_LEARNT]:
                model.learn_one(x, y)
            archive.writestr(f"{name}.pickle", pickle.dumps(model))
            expected[name] = mse(model)
        archive.writestr("expected.json", json.dumps(expected, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
