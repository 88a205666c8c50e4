"""Write every data file to a folder, which `RIVER_TPMOE_DATA` can then name."""

from __future__ import annotations

import argparse
import pathlib
from collections.abc import Sequence

from benchmarks import data
from benchmarks.data.recipes import RECIPES
from river_tpmoe.runtime.atomic import write_atomically


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.data", description=__doc__)
    parser.add_argument("folder", type=pathlib.Path)
    folder = parser.parse_args(arguments).folder
    try:
        for file in RECIPES:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / file, data.text(file).encode())
    except OSError as error:
        raise SystemExit(f"could not write to {folder}: {error}") from error


if __name__ == "__main__":
    main()
