"""The bytes that a synthetic bid of two blocks costs for good in PostgreSQL, with tables and indexes."""

from collections.abc import Iterator
from typing import Any

from pydantic_core import to_json
from sqlalchemy import text

from benchmarks.aged_store import DAY, FIRST_DAY, PERIODS, auctions_of, new_market
from benchmarks.harness import Result
from tests.support.containers import Postgres
from twosettle.core.signing import signed_headers
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import chunks
from twosettle.settings import Settings
from twosettle.studies.replay.synthetic import synthetic_buyers

BIDDERS = 100
TERMS = {
    "lot_mwh": 0.1,
    "forecast": {
        "kind": "quantiles",
        "probability": [0.1, 0.5, 0.9],
        "mwh": [90, 140, 180],
        "capacity_mwh": 200,
    },
}
# The runtime's tables hold what is on its way, and the event stream of the last week.
_SIZE = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables WHERE relname NOT LIKE 'runtime%'"


def stored_bytes(store: Store) -> int:
    with store.read() as tx:
        return int(tx.scalar(text(_SIZE)))


def bytes_of_a_bid(url: str, bids: dict[str, Any], in_message: int) -> tuple[float, float]:
    """Once it is taken, and once its auction is settled."""
    with new_market(Settings(database_url=url), bids, **TERMS) as market:
        market.tick()
        sizes, runner, records = [stored_bytes(market.store)], market.desk.platform.transport, []
        for auctions in chunks(auctions_of(FIRST_DAY), in_message):
            for buyer, bid in bids.items():
                value = to_json({"id": auctions[0], "bids": [{"auction": a, "bid": bid} for a in auctions]})
                headers = signed_headers(buyer, market.desk.keys[buyer]["secret"], value)
                records.append(Outgoing("bids", value, headers))
        with market.store.write() as tx:
            runner.stage(tx, records)
        runner.drain()
        sizes.append(stored_bytes(market.store))
        market.close_gate()
        market.meter(market.day - DAY, step_mwh=60)
        sizes.append(stored_bytes(market.store))
        assert len(market.desk.remote.get("/auctions", state="settled")["auctions"]) == PERIODS
        with market.store.read() as tx:
            assert tx.scalar(text("SELECT sum(bids) FROM intake_books")) == len(bids) * PERIODS
    taken, settled = ((size - sizes[0]) / (len(bids) * PERIODS) for size in sizes[1:])
    return taken, settled


def run() -> Iterator[Result]:
    bids = {str(each.participant): each.bid for each in synthetic_buyers(BIDDERS, 200, 0.1, 1)}
    own = sum(len(to_json(bid)) for bid in bids.values()) / BIDDERS
    with Postgres() as postgres:
        for in_message, how in ((1, "a message of its own"), (PERIODS, f"a message of {PERIODS}")):
            taken, settled = bytes_of_a_bid(postgres.new_database(), bids, in_message)
            yield Result(
                f"a bid in {how}, with its receipt and its share of the award and the entries",
                "its JSON",
                f"{settled:,.0f} bytes against {own:,.0f}; {taken:,.0f} of them before the gate",
                settled / own,
                "times the bytes",
            )
