"""The store's secrets: encrypted, moved to another key, rotated and lost."""

import json
from contextlib import closing, contextmanager

import pytest

from tests.support.commands import plain_environment, twosettle
from tests.support.market import EXAMPLE_BIDS, HOUR, NOON, Desk
from tests.support.records import append_unread, signed
from twosettle.core.signing import PLATFORM, is_signed, signed_headers
from twosettle.errors import Refusal
from twosettle.events.bids import GateClosed
from twosettle.operations import secrets as operations
from twosettle.operations.executor.running import perform
from twosettle.operations.local import in_process, local_operator
from twosettle.processors.wiring import STORE_FILE, open_platform
from twosettle.runtime import outbox
from twosettle.runtime.faults import Locked
from twosettle.runtime.platform_key import _secret
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.recovery.backup import back_up
from twosettle.runtime.vault import read_or_make_key
from twosettle.settings import Settings


@pytest.fixture
def opened(tmp_path, clock):
    @contextmanager
    def open_desk(key=None, folder="market"):
        if key:
            read_or_make_key(key := tmp_path / key)
        platform = open_platform(Settings(data_dir=tmp_path / folder, secrets_key_file=key), clock)
        with closing(platform), in_process(platform) as remote:
            desk = Desk(remote, platform)
            desk.keys = keys
            yield desk

    keys = {}
    return open_desk


def order(desk, operation, **fields):
    perform(desk.platform, local_operator(), operation, operation.request(**fields))


def secrets_of(desk):
    with desk.platform.store.read() as tx:
        ours = [tx.platform_secret, json.loads(_secret(tx))["private_key"]]
    return [*ours, *(key["secret"] for key in desk.keys.values())]


def found_in(folder, secrets):
    files = b"".join(path.read_bytes() for path in folder.iterdir())
    return [secret for secret in secrets if secret.encode() in files]


def marker(auction, secret):
    value = GateClosed(auctions=[auction], partition=0, partitions=1).as_json()
    return Outgoing("bids", value, signed_headers(PLATFORM, secret, value))


def dead_codes(desk):
    return [letter["code"] for letter in desk.remote.get("/dead-letters")]


def test_a_new_store_with_a_key_holds_no_secret_and_its_backup_restores(opened, tmp_path):
    with opened("key") as desk:
        desk.wind_market()
        desk.cleared_example()
        secrets, balances = secrets_of(desk), desk.balances()
        assert found_in(tmp_path / "market", secrets) == []
    (tmp_path / "restored").mkdir()
    back_up(tmp_path / "market" / STORE_FILE, tmp_path / "restored" / STORE_FILE)
    with opened("key", "restored") as desk:
        assert desk.balances() == balances != {}
        assert desk.auction(desk.cleared_example(NOON + HOUR))["state"] != "open"


def test_an_older_store_is_encrypted_only_on_command_and_can_change_its_key_and_go_back(opened, tmp_path):
    with opened() as desk:
        desk.wind_market()
    with opened("first") as desk:
        secrets = secrets_of(desk)
    folder = tmp_path / "market"
    assert found_in(folder, secrets) == secrets

    for _ in range(2):
        said = twosettle("secrets", "encrypt", tmp_path / "first", "--data-dir", folder)
    assert f"TWOSETTLE_SECRETS_KEY_FILE={tmp_path / 'first'}" in said
    assert found_in(folder, secrets) == []
    with opened("first") as desk:
        order(desk, operations.encrypt_secrets, key_file=tmp_path / "second")
    with opened("first") as desk, pytest.raises(Refusal, match="under another key"):
        desk.platform.store.require_key()
    with opened("second") as desk:
        desk.cleared_example()
        assert desk.balances()
        order(desk, operations.decrypt_secrets)
    with opened() as desk:
        assert secrets_of(desk) == secrets
        assert desk.remote.get("/audit")["findings"] == []


def test_without_the_key_nothing_starts_and_nothing_is_dead_lettered(opened, tmp_path):
    with opened("key") as desk:
        desk.wind_market()
        auction = desk.open()
        append_unread(desk, signed(desk.keys["a"], {"id": "m", "bids": [{"auction": auction}]}))
    with opened() as desk:
        with pytest.raises(Locked):
            desk.platform.transport.drain()
        assert (dead_codes(desk), desk.platform.transport.lag()["intake"]) == ([], 1)
    said = twosettle("serve", "--port", "0", "--data-dir", tmp_path / "market", status=1)
    assert "name their key in TWOSETTLE_SECRETS_KEY_FILE" in said


@pytest.mark.parametrize(("text", "reason"), [(None, "cannot be read"), ("short", "at least 32")])
def test_a_key_file_that_is_missing_or_weak_is_refused(tmp_path, text, reason):
    if text:
        (tmp_path / "key").write_text(text)
    with pytest.raises(Refusal, match=reason):
        open_platform(Settings(data_dir=tmp_path / "market", secrets_key_file=tmp_path / "key"))


def test_a_secret_is_of_no_use_in_another_row_or_in_clear(tmp_path):
    key = read_or_make_key(tmp_path / "key")
    stored = key.encrypt("sesame", "mine")
    assert [key.decrypt(stored, "mine"), key.decrypt(stored, "yours"), key.decrypt("sesame", "mine")] == [
        "sesame",
        "",
        "",
    ]
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600


def test_losing_the_key_costs_neither_the_ledger_nor_the_work_in_hand(opened, tmp_path):
    with opened("lost") as desk:
        desk.wind_market()
        desk.cleared_example()
        balances, auction = desk.balances(), desk.open(NOON + HOUR)
        for name, bid in EXAMPLE_BIDS.items():
            desk.bid(name, auction, bid)
        with pytest.raises(Refusal, match="nothing is lost"):
            order(desk, operations.reset_secrets, key_file=tmp_path / "new")
        desk.platform.transport.flush = lambda: None
        desk.close(auction)
    with opened() as desk:
        assert desk.balances() == balances
    assert "Reset." in twosettle("secrets", "reset", tmp_path / "new", "--data-dir", tmp_path / "market")
    with opened("new") as desk:
        assert desk.balances() == {account: 2 * balance for account, balance in balances.items()}
        desk.cleared_example(NOON + 2 * HOUR)
        assert desk.balances() == {account: 3 * balance for account, balance in balances.items()}
        for secret in (desk.keys["a"]["secret"], ""):
            desk.platform.transport.publish(signed({"holder": "a", "secret": secret}, {"id": "late"}))
        assert dead_codes(desk) == ["bad_signature"] * 3
        desk.keys["a"] = desk.remote.post(f"/keys/{desk.keys['a']['id']}/rotation")
        desk.platform.transport.publish(signed(desk.keys["a"], {"id": "late"}))
        assert desk.as_("a").get("/receipts/bids/late")["sender"] == "a"
    environment = plain_environment() | {"TWOSETTLE_SECRETS_KEY_FILE": str(tmp_path / "new")}
    twosettle("audit", "--data-dir", tmp_path / "market", environment=environment)


def test_after_a_rotation_events_in_flight_count_and_the_old_secret_signs_nothing_later(opened, clock):
    with opened("key") as desk, opened("key") as other_process:
        desk.wind_market()
        first, second = desk.open(), desk.open(NOON + HOUR)
        old = desk.platform.store.platform_secret
        append_unread(desk, marker(first, old))
        with desk.platform.store.write() as tx:
            outbox.add(tx, [marker(second, old), marker(second, "another's")])
        other_process.platform.transport.flush = lambda: None
        order(other_process, operations.rotate_secrets, overlap_seconds=60)
        clock.advance(minutes=1)
        append_unread(desk, marker(second, old))
        desk.platform.transport.drain()

        assert [desk.auction(each)["state"] == "open" for each in (first, second)] == [False, True]
        assert dead_codes(desk) == ["bad_signature"]
        (row,) = outbox.unsent(desk.platform.store)
        new = desk.platform.store.platform_secret
        assert [is_signed(new, each.value, each.headers) for each in row.records] == [True, False]
