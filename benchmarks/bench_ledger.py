"""Ledger queries on PostgreSQL, at one million entries and at ten million.

The entries are synthetic, made in SQL with no real hashes: 1,000 buyers pay one farm in each auction.
"""

import random
import statistics
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

from sqlalchemy import text

from benchmarks.harness import Result, timed
from tests.support.containers import Postgres
from twosettle.core.money import text_micros
from twosettle.processors.ledger.entries import EntryFilter, find_entries
from twosettle.processors.ledger.queries import find_balances
from twosettle.processors.ledger.tables import entries
from twosettle.runtime.migrate import migrate
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction

BUYERS = 1_000
SIZES = (1_000_000, 10_000_000)
ASKED = 100
FIRST = datetime(2030, 1, 1, tzinfo=UTC)
_ENTRIES = """
INSERT INTO ledger_entries
SELECT n + 1, at, 'wind-' || lpad((n / 1000)::text, 6, '0'), 'day_ahead', 1, false, 'wind', at, NULL,
       buyer, buyer, 'farm', 1, 'EUR', -(n / 1000 + 1), n + 1, repeat('0', 64)
FROM (SELECT n, CAST(:first AS timestamptz) + n / 1000 * interval '1 minute' AS at,
             'buyer-' || n % 1000 AS buyer
      FROM generate_series(0, CAST(:size AS integer) - 1) AS n) AS made
"""
_RUNS = """
INSERT INTO ledger_runs
SELECT sequence - 999, sequence, market, start FROM ledger_entries WHERE debit = 'buyer-999'
"""
_ACCOUNTS = """
INSERT INTO ledger_accounts
SELECT debit, currency, -(CAST(:size AS integer) / 1000), sequence FROM ledger_entries WHERE sequence <= 1000
"""


def filled(url: str, size: int) -> Store:
    migrate(store := Store(url))
    with store.write() as tx:
        tx.write(text("SET LOCAL maintenance_work_mem = '1GB'"))
        for index in entries.indexes:
            index.drop(tx.connection)
        tx.write(text(_ENTRIES).bindparams(first=FIRST, size=size))
        for index in entries.indexes:
            index.create(tx.connection)
        tx.write(text(_RUNS))
        tx.write(text(_ACCOUNTS).bindparams(size=size))
    with store.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text("VACUUM (ANALYZE, PARALLEL 0)"))
    return store


def balance_now(tx: Transaction, buyer: str, auction: int) -> bool:
    return text_micros(find_balances(tx, buyer)[0].balance) < -auction


def balance_as_of(tx: Transaction, buyer: str, auction: int) -> bool:
    return (
        text_micros(find_balances(tx, buyer, FIRST + timedelta(minutes=auction))[0].balance) == -auction - 1
    )


def buyers_page(tx: Transaction, buyer: str, auction: int) -> bool:
    page = find_entries(tx, EntryFilter(participant=buyer, after=auction * BUYERS)).entries
    return [entry.debit for entry in page] == [buyer] * 100


def auctions_page(tx: Transaction, buyer: str, auction: int) -> bool:
    return (
        find_entries(tx, EntryFilter(auction=f"wind-{auction:06d}")).entries[0].sequence
        == auction * BUYERS + 1
    )


def days_page(tx: Transaction, buyer: str, auction: int) -> bool:
    start = FIRST + timedelta(minutes=auction)
    page = find_entries(tx, EntryFilter(start=start, end=start + timedelta(minutes=96))).entries
    return page[0].sequence == auction * BUYERS + 1


Query = Callable[[Transaction, str, int], bool]
QUERIES: dict[str, Query] = {
    "a balance": balance_now,
    "a balance as of an earlier moment": balance_as_of,
    "a page of a participant's entries": buyers_page,
    "a page of an auction's entries": auctions_page,
    "a page of the entries for 96 periods": days_page,
}


def seconds_for(store: Store, size: int, query: Query, chance: random.Random) -> float:
    buyer, auction = f"buyer-{chance.randrange(BUYERS)}", chance.randrange(size // BUYERS - 100)
    with store.read() as tx:
        seconds, is_right = timed(partial(query, tx, buyer, auction), repeats=1)
    assert is_right
    return seconds


def run() -> Iterator[Result]:
    chance = random.Random(1)
    with Postgres() as postgres:
        stores = {size: filled(postgres.new_database(), size) for size in SIZES}
        for name, query in QUERIES.items():
            pairs = [[seconds_for(stores[size], size, query, chance) for size in SIZES] for _ in range(ASKED)]
            small, large = map(statistics.median, zip(*pairs, strict=True))
            detail = f"{large * 1e3:.2f} ms against {small * 1e3:.2f} ms; medians of {ASKED} at random places"
            yield Result(
                f"{name}, at 10 million entries",
                "itself at 1 million",
                detail,
                large / small,
                "times the time",
                at_most=2,
            )
