"""`twosettle audit` of a month of an exchange with a correlation below 1, beside an earlier release's.

That release comes from this repository's history. It clears the month, so its awards must pass today's audit.
"""

import json
import resource
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.bench_busy_server import AUCTIONS, PLANTS, month_of_an_exchange
from benchmarks.bench_start import TWOSETTLE, caching_bytecode
from benchmarks.harness import Result
from benchmarks.serving import embedded_server
from tests.support.market import HOUR, PAST_NOON

RELEASE = "d823652"


def settle_month(folder: Path, sources: Path) -> None:
    with embedded_server(folder, PYTHONPATH=str(sources)) as (_, desk):
        month = month_of_an_exchange(desk, PAST_NOON)
        desk.close(*month)
        while desk.auction(month[-1])["state"] != "waiting":
            time.sleep(1)
        for plant in range(PLANTS):
            readings = [
                {"meter": f"plant-{plant}", "value": (7 * plant + 3 * hour) % 10, "unit": "MWh"}
                | {"start": PAST_NOON + hour * HOUR, "end": PAST_NOON + (hour + 1) * HOUR}
                for hour in range(AUCTIONS)
            ]
            desk.remote.post("/readings", {"id": f"month-{plant}", "readings": readings})
        while len(desk.remote.get("/auctions", state="settled", limit=AUCTIONS)["auctions"]) < AUCTIONS:
            time.sleep(1)


def audit_seconds(store: Path, **environment: str) -> tuple[float, float]:
    """Returns the time that passed, and the CPU time of the command with its children."""

    def audit(*options: str) -> int:
        command = [*TWOSETTLE, "audit", "--json", "--data-dir", str(store), *options]
        output = subprocess.check_output(command, env=caching_bytecode() | environment)
        verdict = json.loads(output)
        assert "taken_as_stored" not in verdict, "today's answers are not the release's"
        return int(verdict["checked"])

    # A few auctions first, to upgrade the store and to compile.
    audit("--end", f"{PAST_NOON + 24 * HOUR:%FT%TZ}")
    started, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    assert audit() == AUCTIONS
    return time.perf_counter() - started, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def run() -> Iterator[Result]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        archive = ["git", "archive", "--output", str(folder / "release.tar"), RELEASE, "services"]
        subprocess.run(archive, check=True, cwd=Path(__file__).parents[1])
        shutil.unpack_archive(folder / "release.tar", folder)
        settle_month(folder, folder / "services")
        old = audit_seconds(folder / "twosettle-data", PYTHONPATH=str(folder / "services"))
        new = audit_seconds(folder / "twosettle-data")
    yield Result(
        f"twosettle audit of {AUCTIONS} auctions of an exchange with {PLANTS} plants",
        f"Release {RELEASE}",
        f"{new[0]:.1f} s against {old[0]:.1f} s; of CPU time, {new[1]:.1f} s against {old[1]:.1f} s",
        old[0] / new[0],
        "times faster",
        at_least=5,
    )
