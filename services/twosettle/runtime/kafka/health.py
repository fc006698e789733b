"""Serves a worker's /healthz, /readyz and /metrics."""

import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import literal, select
from sqlalchemy.exc import SQLAlchemyError

from twosettle.errors import Refusal
from twosettle.runtime.faults import Halted, Unavailable, is_outage
from twosettle.runtime.kafka.worker import Worker


class _Lag(Collector):
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[GaugeMetricFamily]:
        gauge = GaugeMetricFamily("twosettle_lag_records", "Records not yet handled", labels=["processor"])
        # With a server away the lag is unknown, and the other metrics still matter.
        with suppress(Unavailable, Halted, Refusal, SQLAlchemyError):
            for name, lag in self._worker.staging.lag([self._worker.processor.name]).items():
                gauge.add_metric([name], lag)
        yield gauge


def _why_not_ready(worker: Worker | None) -> str | None:
    if worker is None:
        return "waiting for the database"
    if not worker.has_joined:
        return "warming up, or waiting to join the consumer group"
    try:
        worker.staging.broker.partitions(worker.processor.topics)
        with worker.staging.store.read() as tx:
            tx.scalar(select(literal(1)))
    except Halted as halted:
        return str(halted)
    except (Unavailable, Refusal):
        return "Kafka does not answer"
    except Exception as error:
        if not is_outage(error):
            raise
        return "the database does not answer"
    try:
        worker.staging.store.require_room()
    except Refusal as refusal:
        return refusal.reason
    return None


class _Handler(BaseHTTPRequestHandler):
    server: "HealthServer"
    timeout = 10

    def do_GET(self) -> None:
        worker, path = self.server.worker, self.path.partition("?")[0]
        if path == "/metrics":
            lag = generate_latest(_Lag(worker)) if worker else b""
            self._answer(HTTPStatus.OK, generate_latest(REGISTRY) + lag, CONTENT_TYPE_LATEST)
        elif path == "/readyz" and (cause := _why_not_ready(worker)):
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, f"{cause}\n".encode())
        elif path in ("/healthz", "/readyz"):
            self._answer(HTTPStatus.OK, b"ok\n")
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"try /healthz, /readyz or /metrics\n")

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
        # A probe that has timed out and gone is nothing to report.
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


class HealthServer(ThreadingHTTPServer):
    """The worker's HTTP port. It stays healthy in an outage, which a restart would not end."""

    worker: Worker | None = None

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise Refusal("bad_setting", f"cannot listen on {host}:{port}: {error.strerror}") from None
        threading.Thread(target=self.serve_forever, name="health", daemon=True).start()
