"""`--metrics-port`: the meter for Prometheus, and a health check."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily

from river_tpmoe.kafka.faults import Unavailable, Waits
from river_tpmoe.kafka.logs import logger
from river_tpmoe.kafka.meter import Meter


@dataclasses.dataclass(eq=False)
class _Collector:
    """Reads the meter when it is scraped, so that a message costs nothing."""

    meter: Meter
    waits: Waits

    def collect(self) -> Iterator[Metric]:
        meter = self.meter
        for name, about, count in (
            ("messages", "Messages read", meter.messages),
            ("dead_letters", "Messages that could not be used", meter.dead_letters),
            ("skipped", "Messages that their model had already seen", meter.skipped),
            ("deleted", "Tombstones that erased their key", meter.deleted),
            ("alarms", "Results with an alarm", meter.alarms),
            ("expired_requests", "Requests that made room for later ones", meter.expired),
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
            ("open_requests", "Requests that wait for their targets", meter.open),
            ("last_commit_timestamp_seconds", "When the last commit ended", meter.last_commit),
            ("healthy", "1 unless the instance waits for something", not self.waits.current),
        ):
            yield GaugeMetricFamily(f"tpmoe_{name}", about, value)
        lag = GaugeMetricFamily("tpmoe_lag", "Messages not yet read", labels=["partition"])
        for partition, waiting in meter.lag.items():
            lag.add_metric([str(partition)], waiting)
        yield lag


@contextlib.contextmanager
def serving(host: str, port: int, meter: Meter, waits: Waits) -> Iterator[None]:
    """Answer /health, and any other path with the metrics, from a thread."""
    registry: Any = CollectorRegistry()
    registry.register(_Collector(meter, waits))
    ProcessCollector(registry=registry)
    try:
        server: Any = start_http_server(port, host, registry)[0]
    except (OSError, UnicodeError) as error:
        raise Unavailable(f"cannot serve metrics on {host} port {port}: {error}") from None
    metrics = server.get_app()

    def respond(environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        if environ["PATH_INFO"].rstrip("/") not in ("/health", "/healthz"):
            return metrics(environ, start_response)
        missing = " and ".join(waits.current)
        status = "503 Service Unavailable" if missing else "200 OK"
        start_response(status, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"waiting for {missing}\n".encode() if missing else b"ok\n"]

    server.set_app(respond)
    server.RequestHandlerClass.timeout = 30  # seconds for a client that says nothing
    server.handle_error = lambda *_: None  # one that hangs up is no concern of the service's
    logger.info("Serving /metrics and /health on %s port %d", host, server.server_port)
    with server, contextlib.ExitStack() as stack:
        stack.callback(server.shutdown)
        yield
