"""What someone who can write to the store might change, and what the audit then says."""

import gzip
import json

import pytest
from sqlalchemy import text, update

from tests.stores.make import FOLDER, opened
from tests.support.market import EXAMPLE_BIDS, FORECAST, HOUR, NOON, block
from tests.support.records import packed_wh
from twosettle.processors.ledger.journal import Journal
from twosettle.processors.ledger.postings import Posting
from twosettle.processors.wiring import STORE_FILE
from twosettle.registry.tables import keys

CASH = {"id": "bank-1", "participant": "a", "currency": "EUR", "amount": "5"}


def tamper(desk, *statements):
    with desk.platform.store.write() as tx:
        for statement in statements:
            assert tx.write(text(statement)).rowcount, statement


def findings(desk, **query):
    return " | ".join(each["finding"] for each in desk.remote.get("/audit", **query)["findings"])


@pytest.fixture
def auction(desk):
    """Still open."""
    desk.wind_market(forecast=None)
    auction = desk.open()
    desk.send("farm", forecasts=[{"auction": auction, "forecast": FORECAST}])
    for name, bid in EXAMPLE_BIDS.items():
        desk.bid(name, auction, bid)
    desk.bid("b", auction, block(2.5, -1), revision=2)
    assert findings(desk) == ""
    return auction


SEVEN_MWH = packed_wh(7_000_000)
EDIT = "UPDATE intake_bids SET body = replace(body, '0.40625', '1.40625') WHERE participant = 'c'"
EDIT_BYTES = "UPDATE intake_messages SET stored = CAST(replace(stored, '0.40625', '1.40625') AS BLOB)"
STRIP = "DELETE FROM intake_messages WHERE sender = 'c'"
DROP_REVISION = "DELETE FROM intake_bids WHERE revision = 2"


@pytest.mark.parametrize(
    ("statements", "finding"),
    [
        ([EDIT], "revision 1 of the bid of c is not what was signed"),
        ([EDIT, EDIT_BYTES], "of c, or its receipt or key, is not as it was signed"),
        ([EDIT, STRIP], "no signed message stands behind revision 1 of the bid of c"),
        (
            [EDIT, STRIP, "DELETE FROM intake_receipts", "UPDATE intake_bids SET received_at = 0"],
            "no signed message stands behind revision 1 of the bid of c",
        ),
        (["UPDATE intake_bids SET body = NULL WHERE participant = 'a'"], "bid of a is not what was signed"),
        (
            ["UPDATE intake_bids SET revision = 3 WHERE revision = 1 AND participant = 'b'"],
            "revision 3 of the bid",
        ),
        ([DROP_REVISION], "revision 2 of the bid of b was accepted, and is missing"),
        (
            [DROP_REVISION, "DELETE FROM intake_messages WHERE CAST(stored AS TEXT) LIKE '%2.5%'"],
            "its bytes are gone",
        ),
        (
            ["UPDATE intake_forecasts SET body = replace(body, '3', '4')"],
            "forecast of farm is not what was signed",
        ),
        (
            ["DELETE FROM registry_keys WHERE holder = 'a'"],
            "of a, or its receipt or key, is not as it was signed",
        ),
    ],
)
def test_a_change_before_the_gate_is_found(desk, auction, statements, finding):
    tamper(desk, *statements)
    desk.close(auction)
    desk.read(1)
    assert finding in findings(desk)


def test_a_standing_bid_is_checked_against_the_message_that_placed_it(desk, auction):
    desk.join("d")
    desk.send("d", standing_bids=[{"market": "wind", "bid": block(1.75)}])
    desk.close(auction)
    assert findings(desk) == ""
    later = desk.open(NOON + HOUR)
    tamper(desk, "UPDATE intake_standing_bids SET body = replace(body, '1.75', '9')")
    desk.close(later)
    assert "revision 0 of the bid of d is not what was signed" in findings(desk)


def test_the_receipt_vouches_for_a_message_whose_secret_is_lost(desk, auction):
    with desk.platform.store.write() as tx:
        tx.write(update(keys).values(secret=""))
    assert findings(desk) == ""
    tamper(desk, EDIT, EDIT_BYTES)
    assert "is not as it was signed" in findings(desk)


def test_an_audit_of_one_market_or_period_finds_only_its_own(desk, auction):
    tamper(desk, EDIT)
    assert "bid of c" in findings(desk, market="wind", start=NOON, end=NOON + HOUR)
    assert findings(desk, start=NOON + HOUR) == ""


@pytest.mark.parametrize(
    ("statement", "finding"),
    [
        ("UPDATE intake_books SET terms = replace(terms, '0.25', '0.250')", "signed at the gate"),
        ("DELETE FROM intake_seals", "signed at the gate"),
        (
            f"UPDATE metering_strips SET packed_values = {packed_wh(5)} WHERE packed_values = {SEVEN_MWH}",
            "is in no message that local-operator",
        ),
        (f"DELETE FROM metering_strips WHERE packed_values = {SEVEN_MWH}", "items that were accepted"),
        (f'UPDATE metering_strips SET "end" = start + 1 WHERE packed_values = {SEVEN_MWH}', "is damaged"),
        ("DELETE FROM metering_messages", "is in no message"),
        ("UPDATE billing_orders SET body = replace(body, '5.0', '6.0')", "not one that the platform signed"),
    ],
)
def test_a_change_that_moves_no_payment_yet_is_found(desk, auction, statement, finding):
    desk.close(auction)
    desk.read(1)
    desk.read(7, NOON + HOUR)
    desk.remote.post("/ledger/cash", CASH)
    assert findings(desk) == ""
    with desk.platform.store.write() as tx:
        tx.write(text("DROP TRIGGER billing_orders_no_update"))
    tamper(desk, statement)
    assert finding in findings(desk)


@pytest.mark.parametrize(
    ("source", "part", "version", "participant", "finding"),
    [
        ("cash:bank-1", "cash", 2, "a", "which is not what was ordered"),
        ("cash:bank-1", "cash", 1, "b", "which is not what was ordered"),
        ("adjustment:fix", "adjustment", 7, "b", "which is not what was ordered"),
        ("cash:bank-2", "cash", 1, "a", "no auction or cash payment"),
        ("wind-20300110T1200Z", "cash", 1, "a", "no auction or cash payment"),
        ("wind-20300110T1200Z", "fee", 1, "a", "a, fee: the ledger has 900.000000"),
    ],
)
def test_an_entry_forged_into_a_sound_chain_is_found(
    desk, auction, source, part, version, participant, finding
):
    desk.close(auction)
    desk.remote.post("/ledger/cash", CASH)
    order = {"id": "fix", "debit": "a", "credit": "b", "amount": "1", "currency": "EUR", "reason": "r"}
    desk.remote.post("/ledger/adjustments", order)
    with desk.platform.store.write() as tx:
        journal = Journal(tx, [participant, "cash:bank"])
        journal.post(
            Posting(source, part, version, "EUR", "cash:bank", {}), {participant: 900 * 10**6}, False
        )
        journal.save()
    (fault,) = desk.remote.get("/ledger/verification")["faults"]
    assert fault.startswith(source) and finding in findings(desk)


@pytest.mark.parametrize(
    "statements",
    [
        ["UPDATE intake_bids SET body = replace(body, '3', '9') WHERE auction LIKE '%T1400Z'"],
        [EDIT + " AND auction LIKE '%T1400Z'", STRIP, "UPDATE intake_bids SET received_at = 0"],
        ["UPDATE registry_inherited SET fingerprints = fingerprints || ' 00'"],
    ],
)
def test_a_released_store_passes_and_is_no_cover_for_a_change(tmp_path, statements):
    (tmp_path / STORE_FILE).write_bytes(gzip.decompress((FOLDER / "0002.sqlite.gz").read_bytes()))
    with opened(data_dir=tmp_path) as desk:
        desk.keys = json.loads(gzip.decompress((FOLDER / "0002.sqlite.json.gz").read_bytes()))["keys"]
        desk.bid("c", "wind-20300110T1400Z", EXAMPLE_BIDS["c"])
        assert findings(desk) == ""
        tamper(desk, *statements)
        assert "no signed message stands behind" in findings(desk)
