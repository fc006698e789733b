"""How long a command takes to start, as the whole process's CPU time."""

import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Result
from tests.support.containers import free_port

TWOSETTLE = [sys.executable, "-m", "twosettle"]
PEER = [sys.executable, "-c", "import typer, httpx"]
CALLS = (
    "ledger balances",
    "results --market demo",
    "auction list",
    "meter list",
    "auction open demo --day 2040-01-01",
)
LOCAL_CALLS = CALLS[:4]


def cpu_seconds(*commands: list[str]) -> list[float]:
    """The least of seven runs of each, taken in turn."""
    least = [math.inf] * len(commands)
    for _ in range(7):
        for place, command in enumerate(commands):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run(command, check=True, capture_output=True, env=caching_bytecode())
            least[place] = min(least[place], sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return least


def caching_bytecode() -> dict[str, str]:
    """The environment. An installed package has its bytecode, as the peer's do; a checkout must write it."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def beside_peer(title: str, arguments: list[str]) -> Result:
    ours, peer = cpu_seconds([*TWOSETTLE, *arguments], PEER)
    detail = f"{ours:.2f} s against {peer:.2f} s"
    return Result(
        f"twosettle {title}", "importing typer and httpx", detail, ours / peer, "times its time", at_most=2
    )


def beside_version(folder: str, words: str) -> Result:
    ours, peer = cpu_seconds([*TWOSETTLE, *words.split(), "--data-dir", folder], [*TWOSETTLE, "--version"])
    work, detail = f"twosettle {words}, with no server", f"{ours:.2f} s against {peer:.2f} s"
    return Result(work, "twosettle --version", detail, ours / peer, "times its time", at_most=4)


def run() -> Iterator[Result]:
    yield beside_peer("--help", ["--help"])
    port = str(free_port())
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*TWOSETTLE, "demo", "--data-dir", folder], check=True, capture_output=True)
        yield from map(partial(beside_version, folder), LOCAL_CALLS)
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
                for words in CALLS:
                    yield beside_peer(words, [*words.split(), *remote])
                readings = Path(folder, "readings.csv")
                readings.write_text("Start (UTC);Power [MW]\n2025-01-01 00:00;1\n2025-01-01 00:15;2\n")
                yield beside_peer(
                    "meter push", ["meter", "push", str(readings), "--meter", "demo:wind-farm", *remote]
                )
            finally:
                server.terminate()
