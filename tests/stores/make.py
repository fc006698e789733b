"""`python -m tests.stores.make` keeps a synthetic store of each kind, as this version writes it.

Run it when a release changes the schema or a stored form. The stores of earlier releases stay as they are.
"""

import gzip
import json
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from tests.billing.support import CUSTOMER, ISSUER, issue, set_details
from tests.support.cases import ONE_CASE_A_MECHANISM, play_case
from tests.support.containers import Postgres
from tests.support.market import EXAMPLE_BIDS, HOUR, NOON, Desk, FakeClock, block
from tests.support.portfolio import METERS, Pool
from tests.support.records import append_unread, signed
from twosettle.operations.local import in_process
from twosettle.processors.wiring import STORE_FILE, open_platform
from twosettle.runtime.migrate import REVISIONS
from twosettle.settings import Settings

FOLDER = Path(__file__).parent
ANSWERS = (
    "/participants",
    "/meters",
    "/markets",
    "/ledger/balances",
    "/statements",
    "/dead-letters",
    "/waiting",
    "/mandates",
)


@contextmanager
def opened(**settings):
    with (
        closing(open_platform(Settings(**settings), FakeClock(NOON + 999 * HOUR))) as platform,
        in_process(platform) as remote,
    ):
        yield Desk(remote, platform)


def answers(desk):
    auctions = desk.remote.get("/auctions")["auctions"]
    paths = [*ANSWERS, *(f"/auctions/{each['id']}" for each in auctions)]
    return {path: desk.remote.get(path) for path in paths} | {"entries": desk.entries()}


def repair(desk):
    post, why = desk.remote.post, {"reason": "A sample"}
    rerun, cancelled = (desk.cleared_example(NOON + hour * HOUR) for hour in (3, 4))
    desk.read(1, NOON + 3 * HOUR)
    post(f"/auctions/{rerun}/reruns", why | {"terms": {"reserve_price": 0.5}})
    post(f"/auctions/{cancelled}/cancellation", why)
    post(
        "/ledger/adjustments",
        why | {"id": "fix", "debit": "b", "credit": "c", "amount": "2", "currency": "EUR"},
    )
    post("/ledger/reversals", why | {"id": "fix"})
    (statement,) = post(
        "/statements", {"participant": "b", "month": "2030-01", "timezone": "UTC", "early": True}
    )
    post(f"/statements/{statement['id']}/credit-note", why)
    desk.join("d")
    desk.send("d", standing_bids=[{"market": "wind", "bid": block(0.01)}])
    post("/participants/d/suspension", why)


def aggregate(desk):
    """A portfolio with a corrected trade, an agent and an invoice."""
    pool = Pool(desk, fee_per_metered_mwh="1").example()
    pool.trade("t1", "house", "outside:exchange", 6, 81, version=2)
    desk.remote.post("/keys", {"holder": "office", "role": "agent"})
    desk.remote.post("/mandates", {"agent": "office", "participants": list(METERS)})
    set_details(desk, "issuer", **ISSUER)
    set_details(desk, "hill", **CUSTOMER)
    issue(desk, "2030-01", "hill", unsettled=True)


def fill(desk):
    for number, name in enumerate(ONE_CASE_A_MECHANISM):
        play_case(desk, name, prefix=f"{number}.")
    desk.wind_market()
    desk.remote.post("/participants", {"id": "farm", "name": "Fårm <1>", "capacity_mw": 3})
    for hour, mwh in enumerate((1, 2_500)):
        desk.cleared_example(NOON + hour * HOUR)
        desk.read(mwh, NOON + hour * HOUR)
    desk.remote.post(
        "/statements", {"participant": "a", "month": "2030-01", "timezone": "UTC", "early": True}
    )
    desk.read(2, version=2)
    desk.remote.post("/ledger/cash", {"id": "c", "participant": "a", "currency": "EUR", "amount": "1"})
    play_case(desk, "two-sided/exchange-marginal-network", prefix="net.")
    repair(desk)
    aggregate(desk)
    desk.platform.transport.publish(signed(desk.keys["a"], b"not JSON"))
    still_open = desk.open(NOON + 2 * HOUR)
    desk.bid("a", still_open, EXAMPLE_BIDS["a"])
    append_unread(
        desk, signed(desk.keys["b"], {"id": "m", "bids": [{"auction": still_open, "bid": EXAMPLE_BIDS["b"]}]})
    )
    return {"answers": answers(desk), "keys": {"c": desk.keys["c"]}}


def keep(kind, store, expected):
    for name, content in ((f"{kind}.gz", store), (f"{kind}.json.gz", json.dumps(expected).encode())):
        with (FOLDER / f"{REVISIONS[-1]}.{name}").open("xb") as file:
            file.write(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with opened(data_dir=folder) as desk:
            expected = fill(desk)
        keep("sqlite", (Path(folder) / STORE_FILE).read_bytes(), expected)
    with Postgres() as postgres:
        with opened(database_url=postgres.url()) as desk:
            expected = fill(desk)
        dump = ["pg_dump", "-U", "postgres", "--no-owner", "--rows-per-insert=500"]
        keep("postgresql", postgres.container.exec(dump).output, expected)
