"""The signed journal: edits by SQL are found, and a copy of the store can catch up from the traces."""

import json
import shutil
from datetime import timedelta

import pytest
from sqlalchemy import text

from tests.billing.support import issue
from tests.processors.settlement.support import edit_store
from tests.support.commands import twosettle
from tests.support.market import HOUR, NOON, FakeClock, embedded_desk
from tests.support.records import pass_time
from twosettle.processors.wiring import STORE_FILE
from twosettle.runtime import migrate
from twosettle.runtime.journal.entries import sign_migration, snapshot_before_migration
from twosettle.runtime.journal.rows import take_snapshot
from twosettle.runtime.journal.traces import TraceReplayer, as_event, read_trace
from twosettle.runtime.recovery.backup import back_up

IBAN, FORGED_IBAN = "DE89 3704 0044 0532 0130 00", "GB82 WEST 1234 5698 7654 32"


def findings(desk):
    return [f"{each['source']}: {each['finding']}" for each in desk.remote.get("/audit")["findings"]]


def change_everything(desk, clock):
    """Writes to most of the signed tables, by operations and by the calendar."""
    desk.wind_market()
    desk.market("spot", "uniform-price", calendar={"timezone": "UTC"})
    desk.remote.call("PATCH", "/billing/issuer", {"name": "Pool", "iban": IBAN})
    desk.cleared_example()
    desk.read(1)
    auction = desk.open(NOON + HOUR, gate=NOON)
    desk.remote.post(f"/auctions/{auction}/amendments", {"gate": NOON + HOUR, "reason": "An outage"})
    desk.remote.post("/participants/c/suspension", {"reason": "Unpaid"})
    desk.remote.call("DELETE", f"/keys/{desk.keys['b']['id']}")
    desk.remote.post("/ledger/cash", {"id": "c1", "participant": "a", "currency": "EUR", "amount": "5"})
    pass_time(desk, clock, days=2)
    issue(desk, "2030-01", early=True)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    with embedded_desk(folder := tmp_path_factory.mktemp("journal"), clock := FakeClock()) as desk:
        change_everything(desk, clock)
        assert findings(desk) == []
    return folder, clock


@pytest.fixture
def market(prepared, tmp_path):
    with embedded_desk(shutil.copytree(prepared[0], tmp_path / "market"), prepared[1]) as desk:
        yield desk


@pytest.mark.parametrize(
    ("edit", "finding"),
    [
        (
            "UPDATE registry_meters SET participant = 'a'",
            'registry_meters farm: its participant is "a", where "farm"',
        ),
        (
            f"UPDATE billing_parties SET details = replace(details, '{IBAN}', '{FORGED_IBAN}')",
            "its details is",
        ),
        (
            "UPDATE registry_participants SET capacity_mw = 9 WHERE id = 'a'",
            "its capacity_mw is 9.0, where null",
        ),
        ("UPDATE registry_keys SET revoked_at = NULL", "its revoked_at is null"),
        ("UPDATE registry_keys SET secret = 'mine' WHERE holder = 'c'", "its secret is not what was signed"),
        (
            "UPDATE registry_markets SET fee_fixed = '1' WHERE id = 'spot'",
            "registry_markets spot: its fee_fixed",
        ),
        ("UPDATE registry_auctions SET gate = gate + 1000000 WHERE amendments = 1", "its gate is"),
        ("DELETE FROM registry_suspensions", "it was removed"),
        ("INSERT INTO registry_grids VALUES ('d', NULL, 0, 0, '{}')", "registry_grids d: it was added"),
    ],
)
def test_an_edit_by_sql_is_found_and_named(market, edit, finding):
    edit_store(market, edit)
    found, *others = findings(market)
    assert finding in found and "mine" not in found
    assert not any(each.startswith(("registry_", "billing_")) for each in others)


def test_a_later_change_of_the_row_vouches_for_no_forged_value(market, tmp_path):
    edit_store(
        market,
        f"UPDATE billing_parties SET details = replace(details, '{IBAN}', '{FORGED_IBAN}')",
        "UPDATE registry_participants SET penalty = 1 WHERE id = 'a'",
    )
    # The first writes the column that holds the IBAN, and the second another column of the row.
    market.remote.call("PATCH", "/billing/issuer", {"name": "The pool"})
    market.remote.call("PATCH", "/participants/a", {"name": "Bakery"})
    overwritten, beside = findings(market)
    assert "before the change at" in overwritten and "its penalty is 1.0" in beside

    folder = tmp_path / "market"
    assert twosettle("vouch", "--reason", "Mended by hand", "--data-dir", folder).count("Vouched for") == 2
    assert findings(market) == []
    assert market.remote.get("/actions")[-1]["detail"]["findings"] == [overwritten, beside]
    assert "nothing was changed" in twosettle("vouch", "--reason", "Again", "--data-dir", folder)


@pytest.mark.parametrize(
    "edit",
    [
        """UPDATE runtime_journal SET changes = replace(changes, 'pant":"farm', 'pant":"a')""",
        "DELETE FROM runtime_journal WHERE changes LIKE '%registry_meters%'",
        "DELETE FROM runtime_journal",
    ],
)
def test_the_journal_cannot_be_made_to_fit_an_edit(market, edit):
    guards = [f"DROP TRIGGER runtime_journal_no_{change}" for change in ("update", "delete")]
    edit_store(market, *guards, "UPDATE registry_meters SET participant = 'a'", edit)
    # Neither a migration nor the next change takes an emptied journal for a new one.
    with market.platform.store.write() as tx:
        sign_migration(tx, snapshot_before_migration(tx))
    market.join("newcomer")
    assert any(each.startswith("registry_meters farm") for each in findings(market))


def test_a_migration_signs_what_it_changes_and_nothing_else(market, monkeypatch):
    def upgrade(config, _):
        config.attributes["connection"].execute(
            text("ALTER TABLE registry_meters ADD colour TEXT DEFAULT 'red'")
        )

    edit_store(market, "UPDATE registry_meters SET capacity_mw = 1")
    monkeypatch.setattr("alembic.command.upgrade", upgrade)
    monkeypatch.setattr(migrate, "REVISIONS", [*migrate.REVISIONS, "9999"])
    migrate.migrate(market.platform.store)
    assert findings(market) == ["registry_meters farm: its capacity_mw is 1.0, where null was signed"]


def test_the_traces_bring_an_old_copy_to_the_same_rows_and_show_nothing_to_others(desk, clock, tmp_path):
    store, events = desk.platform.store, []
    (copy := tmp_path / "copy").mkdir()
    back_up(tmp_path / "market" / STORE_FILE, copy / STORE_FILE)
    store.on_change = lambda tx, trace: events.append(as_event(trace, tx.secret_before_changes))
    change_everything(desk, clock)
    assert read_trace(events[0], ["another secret"]) is None
    assert not any(
        word in json.dumps([each.encrypted for each in events]) for word in (IBAN, "tss_", "registry")
    )

    clock.now += timedelta(days=1)
    with embedded_desk(copy, clock) as behind, store.read() as original:
        for event in events:
            with behind.platform.store.write() as tx:
                TraceReplayer(tx).replay(tx, read_trace(event, [original.platform_secret]))
        with behind.platform.store.read() as tx:
            assert take_snapshot(tx.connection) == take_snapshot(original.connection)
        assert findings(behind) == []
