"""Instances that join and leave, on the broker that takes a commit during a rebalance."""

from tests.kafka import offline, rig


def test_a_second_instance_joins_and_leaves_in_mid_stream(tansu, tmp_path):
    # No commit is due, so only the one that a rebalance forces can hand the models over.
    options = [*offline.SMALL_OPTIONS, "--commit-interval=3600", "--id=id"]
    with rig.Pipeline(tansu, tmp_path, partitions=4) as pipeline:
        feed = offline.Feed(pipeline, delay=30)  # so requests are open at each handover
        first = pipeline.start(*options)
        feed.send(3)
        feed.drain()
        assert pipeline.committed() == 0

        second = pipeline.start(*options)
        feed.until(lambda: "Recovery process complete" in second.log, "the second to join")
        feed.send(3)
        feed.drain()
        assert second.end() == 0
        assert "/s), 0 dead letters, 0 skipped" in second.log  # it did some of the work

        # The first gets back keys that moved on without it: its old models would be wrong.
        feed.send(3)
        results = feed.check()
        assert all(len(copies) == 1 for copies in results.values())
        assert first.end() == 0
        assert pipeline.committed() == len(feed.places)
