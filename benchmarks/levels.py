"""The defaults on three long streams with large categories: `python -m benchmarks.levels`.

The MSE is that of one step ahead, from row 10,001, over the variance of the target. LightGBM has
300 trees, and is refitted on all earlier rows each time they have grown by a tenth. It also sees
the last targets, and each level's last and mean target. Its MSEs are fixed figures. The files have
no recipe, so they must be in the local copy of the data.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import accuracy, command, data
from benchmarks.scoring import print_table

WARM_UP = 10_000
LIGHTGBM = {"graduates": 0.0700, "lectures": 0.860, "demand": 0.196}


def _score(name: str) -> float:
    table = pd.read_parquet(data.DATA / "levels" / f"{name}.parquet")
    targets, model, errors = table.pop("y").to_numpy(), accuracy.default_model(1), []
    for x, y in zip(table.to_dict("records"), targets.tolist(), strict=True):
        errors.append(model.predict_one(x) - y)
        model.learn_one(x, y)
    return float(np.mean(np.square(errors[WARM_UP:])) / targets.var())


def main(arguments: Sequence[str] | None = None) -> None:
    parser = command.Parser(__doc__)
    parser.add_subset("--streams", list(LIGHTGBM))
    options = parser.parse_args(arguments)
    if not (data.DATA / "levels").is_dir():
        raise SystemExit(f"this needs the folder {data.DATA / 'levels'}; see RIVER_TPMOE_DATA")
    with command.workers(options.jobs) as workers:
        found = workers.run("Levels", {name: partial(_score, name) for name in options.streams})
    rows = [(name, mse, f"{mse / LIGHTGBM[name]:.2f}") for name, mse in found.items()]
    print_table(["Large categories", "MSE", "÷ LightGBM"], rows)


if __name__ == "__main__":
    main()
