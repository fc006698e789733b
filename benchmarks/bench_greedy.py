"""A bid's time to its receipt, while a rival keeps 1,500 requests waiting on the same embedded server."""

import resource
import socket
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Result
from benchmarks.serving import embedded_server
from tests.support.market import block

REQUESTS = 1_500


def run() -> Iterator[Result]:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    with TemporaryDirectory() as folder, ExitStack() as stack:
        server, desk = stack.enter_context(embedded_server(Path(folder)))
        desk.wind_market()
        auction, revisions = desk.open(), iter(range(1, 1000))

        def bid_seconds() -> float:
            started = time.perf_counter()
            assert desk.bid("a", auction, block(3), next(revisions))["status"] == "accepted"
            return time.perf_counter() - started

        quiet = statistics.median(bid_seconds() for _ in range(21))
        head = f"HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer {desk.keys['b']['token']}\r\n\r\n"
        rivals = [
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port))) for _ in range(REQUESTS)
        ]
        for number, rival in enumerate(rivals):
            rival.sendall(f"GET /v1/receipts/bids/m{number}?wait_seconds=60 {head}".encode())
        arriving = bid_seconds()
        time.sleep(10)
        waiting = statistics.median(bid_seconds() for _ in range(5))
    yield Result(
        f"One bid by HTTP, while a rival asks {REQUESTS:,} requests to wait",
        "The same with no rival",
        f"{waiting * 1000:,.0f} ms against {quiet * 1000:,.0f} ms; {arriving:.2f} s just as they all arrive",
        waiting / quiet,
        "times the time",
        at_most=2,
    )
