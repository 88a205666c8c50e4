"""`--metrics-port`: the meter for Prometheus, and a health check."""

from __future__ import annotations

import contextlib
import logging
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily
from prometheus_client.exposition import ThreadingWSGIServer
from prometheus_client.registry import Collector

from river_tpmoe.kafka.faults import Waits
from river_tpmoe.kafka.meter import Meter

logger = logging.getLogger("river_tpmoe.kafka")


class PortError(RuntimeError):
    """The metrics' address is taken, or is not this machine's."""


class _MeterCollector(Collector):
    """Reads the meter when it is scraped, so that a message costs nothing."""

    def __init__(self, meter: Meter, waits: Waits) -> None:
        self._meter, self._waits = meter, waits

    def collect(self) -> Iterator[Metric]:
        meter = self._meter
        for name, about, count in (
            ("messages", "Messages read", meter.messages),
            ("dead_letters", "Messages that could not be used", meter.dead_letters),
            ("skipped", "Messages that their model had already learnt", meter.skipped),
            ("deleted", "Tombstones that erased their key", meter.deleted),
            ("alarms", "Results with an alarm", meter.alarms),
            ("rejoins", "Returns to the last commit after a fault", meter.rejoins),
        ):
            yield CounterMetricFamily(f"tpmoe_{name}", about, count)
        for name, about, count, total in (
            ("absolute_error", "Errors of the predictions", meter.targets, meter.absolute_error),
            ("squared_error", "Their squares", meter.targets, meter.squared_error),
            ("coverage", "1 for a target inside its interval", meter.targets, meter.covered),
            ("commit_seconds", "How long commits took", meter.commits, meter.commit_seconds),
        ):
            yield SummaryMetricFamily(f"tpmoe_{name}", about, count, total)
        for name, about, value in (
            ("models_in_memory", "Models in memory", meter.models),
            ("last_commit_timestamp_seconds", "When the last commit ended", meter.last_commit),
            ("healthy", "1 unless the instance waits for something", not self._waits.current),
        ):
            yield GaugeMetricFamily(f"tpmoe_{name}", about, value)
        lag = GaugeMetricFamily("tpmoe_lag", "Messages not yet read", labels=["partition"])
        for partition, waiting in meter.lag.items():
            lag.add_metric([str(partition)], waiting)
        yield lag


class _QuietHandler(WSGIRequestHandler):
    timeout = 30  # seconds for a client that says nothing

    def log_message(self, *args: Any) -> None:
        """A line for each scrape would drown the log."""


@contextlib.contextmanager
def serving(host: str, port: int, meter: Meter, waits: Waits) -> Iterator[None]:
    """Answer /health, and any other path with the metrics, from a thread."""
    registry = CollectorRegistry()
    registry.register(_MeterCollector(meter, waits))
    ProcessCollector(registry=registry)
    metrics = make_wsgi_app(registry)

    def respond(environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        if environ["PATH_INFO"].rstrip("/") not in ("/health", "/healthz"):
            return metrics(environ, start_response)
        missing = " and ".join(waits.current)
        status = "503 Service Unavailable" if missing else "200 OK"
        start_response(status, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"waiting for {missing}\n".encode() if missing else b"ok\n"]

    class Server(ThreadingWSGIServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *args: Any) -> None:
            """A client that hangs up is no concern of the service's."""

    try:
        server = make_server(host, port, respond, Server, _QuietHandler)
    except (OSError, TypeError) as error:  # the second is for a name that cannot be encoded
        raise PortError(f"cannot serve metrics on {host} port {port}: {error}") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        logger.info("Serving /metrics and /health on %s port %d", host, server.server_port)
        try:
            yield
        finally:
            server.shutdown()
