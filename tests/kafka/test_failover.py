"""Instances that join, leave and die, on the broker that rebalances."""

import signal

from tests.kafka import offline, rig


class Feed:
    """Sends a stream bit by bit, so that whatever is awaited happens in mid-stream."""

    def __init__(self, pipeline, n_keys=8):
        self.pipeline, self.n_keys, self.messages, self.places = pipeline, n_keys, [], []

    def send(self, n_steps):
        start = len(self.messages) // self.n_keys
        batch = offline.stream(self.n_keys, range(start, start + n_steps))
        self.messages += batch
        self.places += self.pipeline.send(batch)

    def until(self, condition, what):
        def step():
            if len(self.messages) < 1500:
                self.send(1)
            return condition()

        self.pipeline.wait(step, what)

    def drain(self):
        return self.pipeline.wait_for(self.pipeline.output, self.places)

    def check(self):
        results = self.drain()
        offline.check(results, self.messages, self.places, **offline.SMALL)
        return results


def test_kill_and_restart_with_an_empty_state_folder(tansu, tmp_path):
    with rig.Pipeline(tansu, tmp_path) as pipeline:
        feed = Feed(pipeline)
        feed.send(10)
        first = pipeline.start(*offline.SMALL_OPTIONS, "--commit-interval=1", "--max-models=3")
        pipeline.wait(pipeline.committed, "a commit")
        feed.send(30)
        pipeline.wait_for(pipeline.output, feed.places[:120])
        first.end(signal.SIGKILL)
        feed.send(10)
        pipeline.start(*offline.SMALL_OPTIONS)
        feed.check()


def test_a_second_instance_joins_and_leaves_in_mid_stream(tansu, tmp_path):
    # No commit is due, so only the one that a rebalance forces can hand the models over.
    options = [*offline.SMALL_OPTIONS, "--commit-interval=3600"]
    with rig.Pipeline(tansu, tmp_path, partitions=4) as pipeline:
        feed = Feed(pipeline)
        first = pipeline.start(*options)
        feed.send(10)
        feed.drain()
        assert pipeline.committed() == 0

        second = pipeline.start(*options)
        feed.until(lambda: "Recovery process complete" in second.log, "the second to join")
        feed.send(10)
        feed.drain()
        assert second.end() == 0
        assert "/s), 0 dead letters, 0 skipped" in second.log  # it did some of the work

        # The first gets back keys that moved on without it: its old models would be wrong.
        feed.send(10)
        results = feed.check()
        assert all(len(copies) == 1 for copies in results.values())
        assert first.end() == 0
        assert pipeline.committed() == len(feed.places)
