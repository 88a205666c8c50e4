"""Predicting and learning inside a Quix Streams dataframe of the user's."""

from __future__ import annotations

from collections.abc import Sequence

from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models import Topic

from river_tpmoe.estimators.regressor import GPMoERegressor, TPMoERegressor
from river_tpmoe.kafka.faults import Waits
from river_tpmoe.kafka.messages import Reader
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.kafka.results import Results
from river_tpmoe.kafka.step import Step, StepOptions


def predict_and_learn(
    dataframe: StreamingDataFrame,
    model: TPMoERegressor | GPMoERegressor,
    *,
    target: str | None = None,
    features: Sequence[str] | None = None,
    id: str | None = None,
    max_models: int = 200,
    dead_letters: Topic | None = None,
    reset_corrupt: bool = False,
    name: str = "tpmoe",
    level: float = 0.95,
    alarms: bool = False,
    horizon: int = 0,
    delete_on_tombstone: bool = False,
) -> StreamingDataFrame:
    """Give each message key a model, which predicts each message and then learns from it.

    The models are stored once a commit, in a store with a changelog topic, so they survive
    crashes and move with their partitions. docs/kafka.md has an example and the guarantees.

    Parameters
    ----------
    dataframe
        Its values are dicts, or JSON as bytes or text: `{"x": {...}, "y": 1.2}`. A message
        without a target is a request: it is predicted, and kept until its target comes. ISO 8601
        strings are dates, and other text is a category. Kafka Connect's envelope is unwrapped.
    model
        A new key gets an untrained clone of it, which runs in this process. A stored model keeps
        the options that it was made with.
    target
        For flat records, the field to predict. The other fields are the features, except for
        text, lists and objects, which are named in the log and left out.
    features
        Use only these fields as features. Text in them is a category.
    id
        The field that names a request. Its target then needs only the same key and id. By default
        a target finds its request by repeating the features.
    max_models
        How many models to hold in memory. The idlest key makes room, and loses nothing.
    dead_letters
        The topic for unusable messages, each with its reason. Without one they raise
        `ValueError`, which goes to the application's `on_processing_error`.
    reset_corrupt
        Whether a key whose stored model is corrupt starts afresh. By default its messages are
        unusable, and the stored bytes are left as they are.
    name
        The store's name, which ends the changelog topic's. Two calls on one stream need two.
    level
        The probability that an interval holds.
    alarms
        Whether to add `alarm`, which is true once for each incident. An alarm has its `reason`
        and the value that was `expected`.
    horizon
        How many steps to put in `forecast`, after the key's latest target.
    delete_on_tombstone
        Whether a null value erases its key's model. By default it is an unusable message.

    Returns
    -------
    A dataframe with the same keys, timestamps and headers. Its values are dicts of `prediction`,
    the interval's `lower` and `upper`, the source's `partition` and `offset`, any `id` and
    `forecast` and, if the target came, `anomaly_score` and any `alarm`. The result of a late target
    repeats the prediction that was served.

    """
    reader, results = Reader(target, features, id=id), Results(level, alarms, horizon)
    options = StepOptions(
        model, reader, results, max_models, reset_corrupt, delete_on_tombstone, name
    )
    step = Step(dataframe, options, dead_letters, Meter(level), Waits())
    return dataframe.apply(step.process, metadata=True, expand=True)
