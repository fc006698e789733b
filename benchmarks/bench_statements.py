"""Issues a portfolio's statements at two sizes, and compares the CPU time for each of their lines.

`python -m benchmarks.bench_statements MEMBERS DAYS` measures one size.
"""

import random
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from benchmarks.harness import Result, peak_megabytes
from tests.billing.support import CUSTOMER, ISSUER, set_details
from tests.support.market import NOON, FakeClock, embedded_desk
from tests.support.portfolio import Pool

QUARTER = timedelta(minutes=15)
READINGS_IN_MESSAGE = 5_000


def _settle(desk: Any, clock: Any, members: int, days: int) -> None:
    """Has each member sell 90% of its output by contract, with the rest as its imbalance, and pay a fee."""
    first = NOON.replace(day=1, hour=0)
    pool = Pool(
        desk, noon=first, minutes=15, last_day=first.date().replace(day=days), fee_per_metered_mwh="1"
    )
    names, chance = [f"plant-{number}" for number in range(members)], random.Random(1)
    set_details(desk, "issuer", **ISSUER)
    for name in names:
        pool.join(name)
        pool.contract(name, side="sell", share=0.9, spot_factor=1)
        set_details(desk, name, **CUSTOMER)
    clock.advance(days=60)
    spans = [pool.span(first + number * QUARTER) for number in range(96 * days)]
    for kind in ("spot", "real_time"):
        desk.feed(
            prices=[
                each | {"market": "pool", "kind": kind, "price": chance.randint(1, 200)} for each in spans
            ]
        )
    step = max(1, READINGS_IN_MESSAGE // members)
    for start in range(0, len(spans), step):
        read = ((span, name) for span in spans[start : start + step] for name in names)
        desk.feed(
            readings=[
                span | {"meter": name, "value": chance.randint(1, 999), "unit": "kWh"} for span, name in read
            ]
        )


def seconds_to_issue(members: int, days: int) -> float:
    clock = FakeClock()
    with tempfile.TemporaryDirectory() as folder, embedded_desk(folder, clock) as desk:
        _settle(desk, clock, members, days)
        started = time.process_time()
        issued = desk.remote.post("/statements", {"month": "2030-01"})
        assert sum(len(each["invoices"]) for each in issued) == 2 * members
        return time.process_time() - started


def run() -> Iterator[Result]:
    small, large = seconds_to_issue(25, 2), seconds_to_issue(100, 8)
    yield Result(
        "Statements and e-invoices for 100 members and 8 days of quarter-hours",
        "the same for 25 members and 2 days, which is a sixteenth of the lines",
        f"{large:.1f} s and {small:.1f} s of CPU time",
        large / small / 16,
        "times the time for each line",
        at_most=1.2,
    )


if __name__ == "__main__":
    seconds = seconds_to_issue(int(sys.argv[1]), int(sys.argv[2]))
    print(f"{seconds:.1f} s of CPU time to issue; peak memory {peak_megabytes():,.0f} MB")
