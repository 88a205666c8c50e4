"""A key's model as bytes."""

from __future__ import annotations

import json
from typing import NamedTuple

from river_tpmoe.checkpoint import CheckpointError, plain
from river_tpmoe.checkpoint.persistent import from_bytes
from river_tpmoe.estimators.regressor import TPMoERegressor
from river_tpmoe.panel.predictor import Entry


class Stored(NamedTuple):
    """Either part is enough to restore the model. The checkpoint is quicker, and the rows smaller.

    `rows` is JSON: `detector` says whether there is one, and `rows` has each x and y.
    """

    checkpoint: bytes | None
    rows: bytes | None = None


def dump(entry: Entry) -> Stored:
    rows = None
    if entry.rows:
        listed = [[plain.encode(dict(x)), y] for x, y in entry.rows]
        rows = json.dumps({"detector": entry.model is not entry.regressor, "rows": listed}).encode()
    return Stored(entry.model.to_bytes(), rows)


def restore(stored: Stored, blank: TPMoERegressor) -> Entry:
    """Undo `dump`. `blank` is an untrained regressor with the model's options."""
    if stored.rows is None:
        return Entry(from_bytes(stored.checkpoint or b""))
    try:
        content = json.loads(stored.rows)
        rows = [(plain.decode(x), float(y)) for x, y in content["rows"]]
        if stored.checkpoint is not None:
            return Entry(from_bytes(stored.checkpoint), rows=rows)
        entry = Entry(blank.clone(), rows=[])
        if content["detector"]:
            entry.add_detector()
        for x, y in rows:
            entry.learn(x, y)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise CheckpointError(f"its rows are invalid ({error!s:.200})") from error
    return entry
