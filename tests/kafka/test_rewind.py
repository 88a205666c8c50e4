"""An operator rewinds a group of two instances, on the mock cluster."""

from tests.kafka import offline, rig

OPTIONS = [*offline.SMALL_OPTIONS, "--commit-interval=0.2", "--metrics-port=0"]


def test_a_partition_that_moves_after_a_rewind_keeps_its_models(cluster, tmp_path):
    with rig.Pipeline(cluster, tmp_path) as pipeline:
        feed = offline.Feed(pipeline)
        both = [pipeline.start(*OPTIONS) for _ in range(2)]
        pipeline.wait(lambda: [len(each.lag()) for each in both] == [1, 1], "a partition each")
        feed.send(6)
        feed.settle()
        assert [each.end() for each in both] == [0, 0]

        pipeline.rewind(1)
        feed.send(4)
        heir = pipeline.start(*OPTIONS, state=both[0].folder / "state")
        feed.check()
        assert "skipped. To compute their results again" in heir.log
