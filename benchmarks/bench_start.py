"""How long a command takes to start, as the whole process's CPU time."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Result
from tests.support.containers import free_port

TWOSETTLE = [sys.executable, "-m", "twosettle"]


def cpu_seconds(command: list[str]) -> float:
    """The least of seven runs."""
    spent = []
    for _ in range(7):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        spent.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(spent)


def run() -> Iterator[Result]:
    peer, port = cpu_seconds([sys.executable, "-c", "import typer, httpx"]), str(free_port())
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*TWOSETTLE, "demo", "--data-dir", folder], check=True, capture_output=True)
        serve = [*TWOSETTLE, "serve", "--data-dir", folder, "--port", port]
        with subprocess.Popen(serve, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
            try:
                remote = [
                    "--url",
                    f"http://127.0.0.1:{port}",
                    "--key-file",
                    str(Path(folder, "operator.key")),
                ]
                while subprocess.run([*TWOSETTLE, "market", "list", *remote], capture_output=True).returncode:
                    assert server.poll() is None, "the server has stopped"
                    time.sleep(0.5)
                for words in ("--help", "ledger balances", "results --market demo", "meter list"):
                    ours = cpu_seconds([*TWOSETTLE, *words.split(), *(remote if words != "--help" else ())])
                    detail = f"{ours:.2f} s against {peer:.2f} s"
                    yield Result(
                        f"twosettle {words}",
                        "importing typer and httpx",
                        detail,
                        ours / peer,
                        "times its time",
                        at_most=2,
                    )
            finally:
                server.terminate()
