import sqlite3
import threading
from contextlib import closing

import pytest

from tests.support.commands import plain_environment, twosettle
from tests.support.market import HOUR, NOON, embedded_desk
from twosettle.errors import Refusal
from twosettle.processors.wiring import STORE_FILE
from twosettle.runtime.recovery.backup import back_up


def restored(backup, folder):
    folder.mkdir()
    backup.rename(folder / STORE_FILE)
    return embedded_desk(folder)


def test_a_restored_market_goes_on_from_its_backup(desk, tmp_path):
    desk.wind_market()
    auction = desk.cleared_example()
    day_ahead = desk.entries()
    twosettle("backup", backup := tmp_path / "it's a ?copy.db", "--data-dir", tmp_path / "market")
    assert backup.stat().st_mode & 0o777 == 0o600
    desk.read(1)
    with restored(backup, tmp_path / "restored") as again:
        assert again.entries() == day_ahead != desk.entries()
        assert again.remote.acting_as(desk.keys["a"]["token"]).get("/ledger/balances")[0]["account"] == "a"
        again.read(1)
        assert again.auction(auction)["state"] == "settled"
        assert again.balances() == desk.balances()


def test_a_backup_taken_in_the_middle_of_work_finishes_that_work(desk, tmp_path):
    desk.wind_market()
    backups, stop = [], threading.Event()

    def keep_copying():
        while not stop.wait(0.01):
            back_up(tmp_path / "market" / STORE_FILE, backup := tmp_path / f"{len(backups)}.db")
            backups.append(backup)

    copier = threading.Thread(target=keep_copying)
    copier.start()
    try:
        hour = 0
        while len(backups) < 8 and copier.is_alive():
            desk.cleared_example(NOON + hour * HOUR)
            desk.read(1, NOON + hour * HOUR)
            hour += 1
    finally:
        stop.set()
        copier.join()
    assert len(backups) >= 8
    amounts = [(each["auction"], each["debit"], each["amount"]) for each in desk.entries()]
    for backup in backups[-8:]:
        with restored(backup, backup.with_suffix("")) as again:
            again.platform.transport.drain()
            found = [(each["auction"], each["debit"], each["amount"]) for each in again.entries()]
            assert found == amounts[: len(found)]
            states = {each["state"] for each in again.remote.get("/auctions")["auctions"]}
            assert states <= {"open", "waiting", "settled"}


def test_a_backup_replaces_no_file(desk, tmp_path):
    store = tmp_path / "market" / STORE_FILE
    with pytest.raises(Refusal, match="replaces nothing"):
        back_up(store, store)
    assert desk.balances() == {}


def test_a_missing_store_or_folder_is_named(desk, tmp_path):
    with pytest.raises(Refusal, match=r"there is no market in .*elsewhere"):
        back_up(tmp_path / "elsewhere" / STORE_FILE, tmp_path / "copy.db")
    with pytest.raises(Refusal, match=r"there is no folder .*absent"):
        back_up(tmp_path / "market" / STORE_FILE, tmp_path / "absent" / "copy.db")


def test_what_is_no_store_leaves_no_backup(tmp_path):
    (tmp_path / "text").write_text("not a database" * 100)
    with closing(sqlite3.connect(tmp_path / "other")) as other:
        other.execute("CREATE TABLE pets (name)")
    for name in ("text", "other"):
        with pytest.raises(Refusal, match="was not copied"):
            back_up(tmp_path / name, tmp_path / "copy.db")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["other", "text"]


def test_each_command_says_which_store_it_is_for(tmp_path):
    environment = plain_environment() | {"TWOSETTLE_DATABASE_URL": "postgresql://127.0.0.1/market"}
    assert "pg_dump" in twosettle("backup", tmp_path / "copy.db", environment=environment, status=1)
    assert "needs no rewinding" in twosettle("rewind", cwd=tmp_path, status=1)
    assert list(tmp_path.iterdir()) == []
