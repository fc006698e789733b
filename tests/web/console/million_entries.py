"""Times the ledger's pages on a synthetic million entries: `python -m tests.web.console.million_entries`."""

import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests.support.market import HOUR, NOON, FakeClock, embedded_desk
from tests.web.console.support import Site
from twosettle.processors.ledger.journal import Journal, Posting

BUYERS = [f"buyer-{number}" for number in range(1_000)]
AUCTIONS = 1_000
PAGES = [
    ("olga", "/"),
    ("olga", "/ledger"),
    ("olga", "/ledger?after=500000"),
    ("olga", "/ledger?as_of=2030-01-20T00:00"),
    ("olga", "/ledger?participant=farm"),
    ("olga", "/ledger?auction=synthetic-500"),
    ("olga", "/ledger?part=cash"),
    ("olga", "/ledger?start=2030-01-11T00:00&end=2030-01-12T00:00"),
    ("olga", "/ledger?end=2030-01-12T00:00"),
    ("olga", "/ledger?market=wind"),
    ("olga", "/ledger/entries/3"),
    ("olga", "/auctions/wind-20300110T1200Z/explanations/a"),
    ("a", "/ledger"),
]


def fill(store, clock):
    amounts = {buyer: -1_234_567 - place for place, buyer in enumerate(BUYERS)}
    for number in range(AUCTIONS):
        clock.advance(hours=1)
        start = NOON + number * HOUR
        posting = Posting(f"synthetic-{number}", "day_ahead", 1, "EUR", "farm", {}, "synthetic", start)
        with store.write() as tx:
            journal = Journal(tx, [*BUYERS, "farm"])
            journal.post(posting, amounts, correction=False)
            journal.save()


def cpu_milliseconds(visitor, path):
    began = time.process_time()
    visitor.http.get(path).raise_for_status()
    return 1_000 * (time.process_time() - began)


def main():
    clock = FakeClock()
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_desk(Path(folder), clock) as desk,
        closing(Site(desk)) as site,
    ):
        desk.wind_market()
        desk.cleared_example()
        desk.read(1)
        fill(desk.platform.store, clock)
        for holder, path in PAGES:
            visitor = site.as_(holder)
            print(f"{statistics.median(cpu_milliseconds(visitor, path) for _ in range(3)):6.0f} ms  {path}")


if __name__ == "__main__":
    main()
