"""The stores kept here were written by released versions. Each must open, whole, and carry on."""

import gzip
import json
from datetime import datetime

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from tests.stores.make import FOLDER, answers, opened
from tests.support.market import EXAMPLE_BIDS, HOUR, NOON
from twosettle.errors import Refusal
from twosettle.operations.catalogue import endpoints
from twosettle.processors.wiring import STORE_FILE
from twosettle.runtime.columns import metadata
from twosettle.runtime.migrate import REVISIONS

KEPT = sorted(path.name.partition(".")[0] for path in FOLDER.glob("*.sqlite.gz"))


def unpacked(name):
    return gzip.decompress((FOLDER / f"{name}.gz").read_bytes())


def as_before(found, before):
    """`found`, less the fields that were added since."""
    if isinstance(before, dict) and isinstance(found, dict):
        return {name: as_before(found.get(name), value) for name, value in before.items()}
    if isinstance(before, list) and len(found) == len(before):
        return [as_before(*pair) for pair in zip(found, before, strict=True)]
    return found


def check(desk, name):
    expected = json.loads(unpacked(f"{name}.json"))
    assert as_before(answers(desk), expected["answers"]) == expected["answers"]
    desk.keys = expected["keys"]
    still_open = "wind-20300110T1400Z"
    assert desk.bid("c", still_open, EXAMPLE_BIDS["c"])["status"] == "accepted"
    desk.close(still_open)
    assert desk.auction(still_open)["participants"]["b"]["day_ahead"] == "-0.406250"
    # Revising every meter makes today's mechanisms settle each stored plan, which the audit then works anew.
    hour = {"start": NOON, "end": NOON + HOUR, "value": 1, "unit": "MWh", "version": 9}
    desk.feed(readings=[hour | {"meter": meter["id"]} for meter in desk.remote.get("/meters")])
    listed = desk.remote.get("/auctions", end=NOON + HOUR)["auctions"]
    revised = [each for each in listed if datetime.fromisoformat(each["end"]) > NOON]
    assert min(desk.auction(each["id"])["settlement_version"] for each in revised) > 1
    assert desk.remote.get("/audit")["findings"] == []
    anchor = expected["answers"]["entries"][-1]["hash"]
    assert desk.remote.get("/ledger/verification", anchor=anchor)["faults"] == []


def test_this_versions_schema_has_a_kept_store():
    assert REVISIONS[-1] in KEPT


@pytest.mark.parametrize("revision", KEPT)
def test_a_kept_sqlite_store_opens_whole_and_carries_on(tmp_path, revision):
    (tmp_path / STORE_FILE).write_bytes(unpacked(f"{revision}.sqlite"))
    with opened(data_dir=tmp_path) as desk:
        check(desk, f"{revision}.sqlite")


@pytest.mark.e2e
@pytest.mark.parametrize("revision", KEPT)
def test_a_kept_postgresql_store_opens_whole_and_carries_on(postgres, revision):
    url = postgres.new_database()
    lines = unpacked(f"{revision}.postgresql").decode().splitlines()
    with psycopg.connect(url) as connection:
        connection.execute("\n".join(line for line in lines if not line.startswith("\\")))
    with opened(database_url=url) as desk:
        check(desk, f"{revision}.postgresql")
    for change in (
        "UPDATE ledger_entries SET amount = 1",
        "DELETE FROM ledger_entries",
        "TRUNCATE ledger_entries",
    ):
        with psycopg.connect(url) as connection, pytest.raises(psycopg.Error, match="append-only"):
            connection.execute(change)


def test_the_migrations_build_the_tables_that_the_code_declares(desk):
    list(endpoints())  # A table is declared when its module is imported.
    with desk.platform.store.read() as tx:
        context = MigrationContext.configure(tx.connection, opts={"compare_type": False})
        assert compare_metadata(context, metadata) == []


def test_a_store_from_a_newer_version_is_refused_by_name(tmp_path):
    with opened(data_dir=tmp_path) as desk, desk.platform.store.write() as tx:
        tx.write(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Refusal, match="newer twosettle"), opened(data_dir=tmp_path):
        pass
