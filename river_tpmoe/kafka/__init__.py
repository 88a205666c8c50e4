"""One model for each message key of a Kafka topic, on Quix Streams. Needs the `kafka` extra.

`dataframe` is the step: `messages` reads, `results` predicts and learns, `cache` and `storage` hold
the models, and `commits` and `changelog` tie them to Quix Streams. `service` runs that step for the
command, with the other modules. `faults` says which failures either of them waits out.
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
