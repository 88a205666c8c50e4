"""What released versions wrote, and what they made of it. These files are never regenerated.

`v1-learnt.json` says what each stored model had learnt, and the release's MSE on the rows that
follow. `v1-surface.json` holds the names, arguments, flags and fields that the release documented.
From version 2 on, `record.py` and `tests/kafka/record.py` each write one archive for a version.
`record_more.py` writes `v*-more-models.zip`, whose models are older, younger or less plain, and
`record_panels.py` writes `v*-panels.zip`. From version 4 on, `record_late.py` writes `v*-late.zip`.
The pickles were recorded under River 0.27, so that every River that is served can open them.
"""

import json
import pathlib
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
import zipfile

FOLDER = pathlib.Path(__file__).parent


def read(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


LEARNT = read("v1-learnt.json")
SURFACE = read("v1-surface.json")

# A later release may predict otherwise, but not much worse. A model that had lost what it learnt
# would be dozens of times worse.
MSE_ALLOWANCE = 1.5


def unpickle(data):
    """Load a pickle, and rebuild River's wrappers by the code that the changelog gives."""
    changelog = (FOLDER.parents[1] / "CHANGELOG.md").read_text(encoding="utf-8")
    [step] = re.findall(r"^### Pickles from River.*?```python\n(.*?)```", changelog, re.S | re.M)
    exec(step, names := {})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle")
        return names["rebuilt"](pickle.loads(data))


def run_command(folder, command):
    subprocess.run([sys.executable, "-m", "river_tpmoe", *command.split()], cwd=folder, check=True)


def write_archive(out, write):
    """Make a new archive of the files that `write` puts in a folder."""
    with tempfile.TemporaryDirectory() as name:
        write(folder := pathlib.Path(name))
        with zipfile.ZipFile(out, "x", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(folder.iterdir()):
                archive.write(path, path.name)


def options(regressor, like):
    return {name: getattr(regressor, name) for name in like}
