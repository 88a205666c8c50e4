"""librdkafka's mock cluster, which ships in confluent-kafka: three brokers that fail on demand."""

import contextlib
import ctypes
import functools

from confluent_kafka import cimpl

from tests.kafka import rig

NODES = (1, 2, 3)
# Kafka's numbers for its requests.
PRODUCE, LIST_OFFSETS, OFFSET_COMMIT, OFFSET_FETCH = 0, 2, 8, 9

_LIBRARY = ctypes.CDLL(cimpl.__file__)  # its symbols include those of the librdkafka that it links


def _call(name, *arguments, returns=ctypes.c_int):
    function = _LIBRARY[f"rd_kafka_{name}"]
    function.restype = returns
    return function(*(each.encode() if isinstance(each, str) else each for each in arguments))


def _new(name, *arguments):
    return ctypes.c_void_p(_call(name, *arguments, returns=ctypes.c_void_p))


@contextlib.contextmanager
def cluster():
    no_text = None, ctypes.c_size_t(0)
    settings = _new("conf_new")
    _call("conf_set", settings, "log_level", "0", *no_text)
    owner = _new("new", 0, settings, *no_text)
    handle = _new("mock_cluster_new", owner, len(NODES))
    try:
        yield Cluster(handle)
    finally:
        _call("mock_cluster_destroy", handle)
        _call("destroy", owner)


class Cluster(rig.Broker):
    only_members_commit = True
    session_ms = 3000  # a group that rebalances waits for nearly a whole session

    def __init__(self, handle):
        self._handle, self._topics = handle, {}
        super().__init__(_call("mock_cluster_bootstraps", handle, returns=ctypes.c_char_p).decode())
        assert all(each.startswith("127.0.0.1:") for each in self.address.split(","))
        _call("mock_group_initial_rebalance_delay_ms", handle, 0)

    @property
    def hooks(self):
        return [functools.partial(describe_topics, self._topics)]

    def _do(self, name, *arguments):
        assert _call(f"mock_{name}", self._handle, *arguments) == 0

    def create(self, partitions, topics):
        for name, settings in topics.items():
            self._do("topic_create", name, partitions, len(NODES))
            self._topics[name] = partitions, len(NODES), settings

    def answer(self, request, *codes):
        """Give these errors to the next requests of one kind."""
        count, errors = ctypes.c_size_t(len(codes)), (ctypes.c_int * len(codes))(*codes)
        _call("mock_push_request_errors_array", self._handle, request, count, errors)

    def move_to(self, node, group):
        """Make one broker the group's coordinator and the leader of every partition."""
        self._do("coordinator_set", "group", group, node)
        for name, (partitions, *_) in self._topics.items():
            for partition in range(partitions):
                self._do("partition_set_leader", name, partition, node)

    @contextlib.contextmanager
    def without(self, *nodes):
        for node in nodes:
            self._do("broker_set_down", node)
        try:
            yield
        finally:
            for node in nodes:
                self._do("broker_set_up", node)


def describe_topics(topics):
    """Stand in for the one admin request that an instance makes: the mock answers none."""
    from quixstreams.models.topics import TopicAdmin, TopicConfig

    TopicAdmin.inspect_topics = lambda _, names, timeout: {
        name: TopicConfig(*topics[name]) for name in names
    }
