"""The step inside an application that runs in the test's own process."""

from quixstreams import Application

import river_tpmoe
from river_tpmoe.kafka import predict_and_learn
from tests.kafka import offline, rig


def clients(broker):
    quiet = {"enable.metrics.push": False}
    return {"consumer_extra_config": quiet | broker.quick, "producer_extra_config": quiet}


def application(pipeline, until=None, state="state", **options):
    """Return an application that stops after the message at offset `until`, and its dataframe."""
    app = Application(
        pipeline.broker.address,
        consumer_group=pipeline.group,
        auto_offset_reset="earliest",
        state_dir=pipeline.folder / state,
        **clients(pipeline.broker),
        consumer_poll_timeout=0.05,
        on_message_processed=lambda topic, partition, offset: offset == until and app.stop(),
        loglevel=None,
        **{"commit_interval": 3600, **options},
    )
    dataframe = app.dataframe(app.topic(pipeline.input))
    consumer = dataframe.processing_context.consumer
    resume = consumer.resume

    def resume_at_once(partitions):
        """A client with all its partitions paused sleeps for a second, unless it has a request."""
        resume(partitions)
        consumer.list_topics(pipeline.input, rig.PATIENCE)

    consumer.resume = resume_at_once
    return app, dataframe


def run(pipeline, until, model=None, commit_every=0, state="state", **options):
    """Run the step, with `options`, from the input to the output."""
    app, dataframe = application(pipeline, until, state, commit_every=commit_every)
    model = model or small_model()
    letters = app.topic(pipeline.dead_letters)
    results = predict_and_learn(dataframe, model, dead_letters=letters, **options)
    results.to_topic(app.topic(pipeline.output))
    app.run(timeout=rig.PATIENCE)


def small_model():
    return river_tpmoe.TPMoERegressor(**offline.SMALL)
