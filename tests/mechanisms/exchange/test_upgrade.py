import json
from importlib import import_module

from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import text

from tests.support.market import HOUR, NOON, block

MIGRATION = import_module("twosettle.runtime.migrations.versions.0010_exchange_terms")


def test_an_exchange_with_no_cap_goes_on_running_with_every_bid_that_it_has_taken(desk):
    desk.market("pool", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 10**6})
    desk.join("town")
    closed, still_open = (desk.open(start, market="pool") for start in (NOON, NOON + HOUR))
    desk.bid("town", still_open, block(30_000, 5_000)), desk.close(closed)
    with desk.platform.store.write() as tx:
        for table in ("registry_markets", "registry_auctions"):
            tx.write(text(f"UPDATE {table} SET terms = '{{}}'"))
        with Operations.context(MigrationContext.configure(tx.connection)):
            MIGRATION.upgrade()
        stored = {row.id: json.loads(row.terms) for row in tx.rows(text("SELECT * FROM registry_auctions"))}
    stated = {"pricing": "vcg", "price_cap": 70_000}
    assert stored == {closed: {}, still_open: stated}
    assert desk.auction(desk.open(NOON + 2 * HOUR, market="pool"))["terms"].items() >= stated.items()
    desk.close(still_open)
    assert "town" in desk.auction(still_open)["participants"]
