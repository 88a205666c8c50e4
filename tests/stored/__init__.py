"""What released versions wrote, and what they made of it. These files are never regenerated.

`v1-learnt.json` says what each stored model had learnt, and the release's MSE on the rows that
follow. `v1-surface.json` holds the names, arguments, flags and fields that the release documented.
From version 2 on, `record.py` and `tests/kafka/record.py` each write one archive for a version.
`record_more.py` wrote `v2-more-models.zip`, whose models are older, younger or less plain.
"""

import json
import pathlib

FOLDER = pathlib.Path(__file__).parent


def read(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


LEARNT = read("v1-learnt.json")
SURFACE = read("v1-surface.json")

# A later release may predict otherwise, but not much worse. A model that had lost what it learnt
# would be dozens of times worse.
MSE_ALLOWANCE = 1.5


def options(regressor, like):
    return {name: getattr(regressor, name) for name in like}
