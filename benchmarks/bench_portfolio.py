"""A synthetic month of quarter-hours for a portfolio of 1,000 members, on Kafka and PostgreSQL.

Half are plants with a contract of `share`, and half are loads with one of `mw`. Every payment needs a price,
and the prices come last, so all entries are written in the time measured. The peer is a COPY of each day's
entries, already in its text form, into an empty table with the ledger's indexes.
"""

import os
import random
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from benchmarks.bench_day import beside_copies
from benchmarks.harness import Result
from benchmarks.stack import PERIODS, QUARTER, cluster
from twosettle.core.remote import Remote
from twosettle.events.packing import pack

MEMBERS = 1_000
DAYS = int(os.environ.get("DAYS", "31"))
FIRST = datetime(2026, 1, 1, tzinfo=UTC)
LONGEST_SECONDS = 3_600


def starts_of(day: int) -> list[datetime]:
    return [FIRST + timedelta(days=day) + n * QUARTER for n in range(PERIODS)]


def register(remote: Remote) -> None:
    last_day = FIRST.date() + timedelta(days=DAYS - 1)
    calendar = {"timezone": "UTC", "period_minutes": 15, "last_day": last_day}
    remote.post("/markets", {"id": "pool", "mechanism": "portfolio", "currency": "EUR", "calendar": calendar})
    sheet = ["participant,capacity_mw,meter,first_day,direction,side,share,mw,spot_factor,fixed"]
    for n in range(MEMBERS):
        deal = "import,buy,,2,1,3" if n % 2 else "export,sell,0.8,,1,-2"
        sheet.append(f"member-{n},5,member-{n},{FIRST:%Y-%m-%d},{deal}")
    remote.post("/uploads/participants", "\n".join(sheet).encode(), portfolio="pool")


def send_readings(remote: Remote, day: int) -> None:
    chance = random.Random(day)
    rows = [",".join(["start", *(f"member-{n}" for n in range(MEMBERS))])]
    for start in starts_of(day):
        rows.append(",".join([start.isoformat(), *(f"{chance.random():.3f}" for _ in range(MEMBERS))]))
    remote.post("/uploads/readings", "\n".join(rows).encode(), unit="MWh", column="*")


def send_prices(remote: Remote) -> None:
    chance = random.Random(1)
    prices = [
        {"market": "pool", "start": start, "end": start + QUARTER, "kind": kind, "price": f"{price:.2f}"}
        for day in range(DAYS)
        for start in starts_of(day)
        for spot in [chance.uniform(20, 120)]
        for kind, price in (("spot", spot), ("short", 1.5 * spot), ("long", 0.5 * spot))
    ]
    for message in pack("prices", prices):
        remote.post("/readings", message.body, wait_seconds=0)


def wait_until_done(stack: Any) -> None:
    def is_done() -> bool:
        time.sleep(0.2)
        return bool(lag := stack.lag()) and not any(lag.values())

    stack.wait_for(is_done, "the pipeline", LONGEST_SECONDS)


def run() -> Iterator[Result]:
    with cluster() as stack:
        stack.start_all()
        remote = stack.desk.remote
        register(remote)
        wait_until_done(stack)
        started = time.perf_counter()
        for day in range(DAYS):
            send_readings(remote, day)
        wait_until_done(stack)
        read = time.perf_counter()
        send_prices(remote)
        wait_until_done(stack)
        reading_seconds, seconds = read - started, time.perf_counter() - read
        states = stack.sql("SELECT state, count(*) FROM settlement_auctions GROUP BY state")
        assert states == [("settled", DAYS * PERIODS)], states
        audit = remote.get("/audit", limit=PERIODS)
        assert (audit["checked"], audit["findings"]) == (PERIODS, []), audit
        copies = [
            beside_copies(stack, [f"pool-{start:%Y%m%dT%H%MZ}" for start in starts_of(day)], part, seconds)
            for day in range(DAYS)
            for part in ("day_ahead", "real_time")
        ]
        copy_seconds, entries = (
            sum(each.copy_seconds for each in copies),
            sum(each.entries for each in copies),
        )
        assert stack.sql("SELECT count(*) FROM ledger_entries") == [(entries,)]
    work = f"{DAYS} days of {MEMBERS:,} members"
    detail = f"{seconds:.1f} s against {copy_seconds:.1f} s for {entries:,} entries"
    ratio = seconds / copy_seconds
    yield Result(f"{work}, first price to last entry", "COPY", detail, ratio, "times its time", at_most=3)
    detail = f"{reading_seconds:.1f} s for {DAYS * PERIODS * MEMBERS:,} readings"
    ratio = reading_seconds / copy_seconds
    yield Result(
        f"{work}, storing the readings before that", "the same COPY", detail, ratio, "times its time"
    )
