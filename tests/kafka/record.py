"""Record what a version of the service stores: `python -m tests.kafka.record OUT.zip [SOURCE]`.

SOURCE is the folder of that version's code, by default this one. Any words after it are options of
the service; with `--id=id` it has open requests. The archive has the group's state folder and its
changelog, and test_released.py resumes every such archive in tests/stored/.
"""

import base64
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from tests.kafka import offline, rig
from tests.stored import streams

GROUP, TIMESTAMP = "kept", 1_700_000_000_000
LEVELS = {b"oslo": 0, b"lima": 300, "tromsø|a".encode(): -200}
N_LEARNT = 40  # rows of each key


def messages(steps):
    values = streams.readings(steps.stop)
    return [
        (key, {"x": values[t]["x"], "y": values[t]["y"] + level})
        for t in steps
        for key, level in LEVELS.items()
    ]


def run(pipeline, source, steps, options):
    command = [sys.executable, "-m", "river_tpmoe", "kafka", *offline.SMALL_OPTIONS, *options]
    command += ["--brokers", pipeline.broker.address, "--group", GROUP, "--commit-interval=3600"]
    command += ["--input", pipeline.input, "--output", pipeline.output]
    command += ["--state-dir", pipeline.folder / "state"]
    sent = messages(steps)
    if "--id=id" in options and steps.stop == N_LEARNT:  # each key is left with an open request
        later = messages(range(N_LEARNT, N_LEARNT + 1))
        sent += [(key, {"id": "open", "x": value["x"]}) for key, value in later]
    places = pipeline.send(sent, timestamp=TIMESTAMP)
    with subprocess.Popen(command, cwd=source, env=os.environ | {"PYTHONPATH": source}) as service:
        try:
            pipeline.wait_for(pipeline.output, places)
        finally:
            service.terminate()
    assert service.returncode == 0


def main(out, source=".", *options):
    with (
        tempfile.TemporaryDirectory() as name,
        rig.broker("noida", folder := Path(name)) as broker,
        rig.Pipeline(broker, folder, partitions=1, group=GROUP) as pipeline,
    ):
        for steps in range(N_LEARNT // 2), range(N_LEARNT // 2, N_LEARNT):  # one for each slot
            run(pipeline, os.path.abspath(source), steps, options)
        records = [
            {
                "key": record.key().decode(),
                "value": record.value() and base64.b64encode(record.value()).decode(),
                "headers": {name: value.decode() for name, value in record.headers()},
            }
            for record in pipeline.read_all(pipeline.changelog)
        ]
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("changelog.json", json.dumps(records, indent=1))
            for path in sorted((folder / "state").rglob("*")):
                if not path.name.startswith("LOG"):  # RocksDB's diary
                    archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
