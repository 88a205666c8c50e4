"""A `KeyedForecaster` of format version 3 had a model for each series. Version 4 has its rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_tpmoe.checkpoint import container, plain
from river_tpmoe.checkpoint.snapshot import Snapshot

_HOLIDAY = "public holiday"  # it is now looked up for each forecast


def _rows_of(checkpoint: bytes, key: Any, options: dict[str, Any], is_dated: bool) -> bytes:
    """The model's latest rows, as far back as none is missing."""
    _, header, arrays = container.unpack(checkpoint, limited=True)
    names = plain.decode(header["values"]["features"])
    old = {name.removeprefix("inputs/"): array for name, array in arrays.items()}
    steps, whole = np.cumsum(old["steps"]), ~np.isnan(old["rarities"])
    categories = old["categories"][:, 0].astype(int)
    x = np.full((len(names), len(steps)), np.nan)
    x[:, whole] = old["features"]
    x[np.ix_(categories, whole)] = old["keys"]
    times = np.where(whole, x[names.index(options["time"])], old["times"])
    (places,) = np.nonzero(steps[-1] - steps == np.arange(len(steps))[::-1])
    places = places[np.argsort(times[places], kind="stable")]
    gone = [options["time"], *[_HOLIDAY] * bool(options["holidays"])]
    kept = [d for d, name in enumerate(names) if name not in gone]
    header = {
        "key": plain.encode(tuple(key)),
        "features": [plain.encode(names[d]) for d in kept],
        "categories": [plain.encode(names[d]) for d in kept if d in categories],
        "dates": [plain.encode(names[d]) for d in kept if d in old["dates"]],
        "n_dropped": int(steps[-1]) + 1 - len(places),
    }
    arrays = {
        "times": np.diff(times[places].view(np.int64), prepend=0),
        "values": np.array([old["offsets"] * is_dated, old["targets"], *x[kept]])[:, places],
        "blanks": np.zeros(0),
        "days": old.get("calendar/days", np.zeros((3, 0))),
    }
    return container.pack(header, arrays, limited=False)


def _key_type(old: Any, backend: str) -> Any:
    if isinstance(old, list):
        return old
    of_arrow = "values=string, indices=uint32, ordered=0"
    native = old.lower() if "Int" in old else of_arrow if backend == "pyarrow" else "category"
    return {"name": old, "native": native} if "Int" in old or old == "Categorical" else None


def upgrade(snapshot: Snapshot) -> Snapshot:
    """Times without a row were unknown, and are now judged as a new forecaster's are."""
    values, arrays = snapshot
    options, schema, series = values["options"], values["schema"], []
    if schema:
        schema = [schema[0], [_key_type(old, schema[0]) for old in schema[1]], *schema[2:]]
        is_dated = schema[2][0] not in ("whole", "real")
        pieces = np.split(arrays["checkpoints"], np.cumsum(arrays["sizes"])[:-1])
        for key, piece in zip(values["keys"], pieces, strict=True):
            series.append(_rows_of(piece.tobytes(), key, options, is_dated))
    sizes = np.array(list(map(len, series)), np.int64)
    return Snapshot(
        {"options": options, "schema": schema},
        {"series": np.frombuffer(b"".join(series), np.uint8), "sizes": sizes},
    )
