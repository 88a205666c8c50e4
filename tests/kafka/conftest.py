import signal

import pytest

from tests.kafka import mock, rig

pytest.register_assert_rewrite("tests.kafka.offline")
collect_ignore = ["preloaded.py"]  # importing it freezes the garbage collector


@pytest.fixture(scope="module")
def tansu(tmp_path_factory):
    with rig.broker("tansu", tmp_path_factory.mktemp("tansu")) as broker:
        yield broker


@pytest.fixture(scope="module")
def noida(tmp_path_factory):
    with rig.broker("noida", tmp_path_factory.mktemp("noida")) as broker:
        yield broker


@pytest.fixture
def cluster():
    with mock.cluster() as cluster:
        yield cluster


@pytest.fixture
def own_signal_handlers():
    """Put back the handlers that a Quix Streams application replaces and leaves."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)
