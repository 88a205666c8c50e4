"""One model for each message key of a Kafka topic, on Quix Streams. Needs the `kafka` extra.

`step` takes a message to its result: `messages` reads, `results` predicts and learns, `requests`
wait for their targets, `cache` and `storage` hold the models, and `commits` and `recovery` keep
them exact. `dataframe` and `service` run that step. Only `adapter` reaches into Quix Streams.
"""

import importlib.util

if importlib.util.find_spec("quixstreams") is None:
    raise ModuleNotFoundError(
        "Kafka support needs Quix Streams: install river-tpmoe with its `kafka` extra, "
        'for example with pip install ".[kafka]" in a clone',
        name="quixstreams",
    )

from river_tpmoe.kafka.dataframe import predict_and_learn

__all__ = ["predict_and_learn"]
