import gc
import weakref

import pytest

from tests.support.commands import twosettle
from twosettle.runtime import notices
from twosettle.runtime.store import parse_url


def test_sqlite_waits_for_the_drive_on_macos_too(desk):
    with desk.platform.store.read() as tx:
        assert tx.connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1


@pytest.mark.parametrize("user", ["", "me@", "me:a,b@"])
def test_a_url_may_name_several_hosts_as_libpq_does(user):
    url = parse_url(f"postgresql://{user}one,[::1]:5433/market?sslmode=require")
    assert (url.database, url.password) == ("market", "a,b" if ":" in user else None)
    assert url.query == {"host": "one,::1", "port": "5432,5433", "sslmode": "require"}


def test_a_comma_in_a_password_names_no_second_host():
    url = parse_url("postgresql://me:a,b@one/market")
    assert (url.host, url.password, url.query) == ("one", "a,b", {})


def test_the_doctor_has_only_advice_for_a_new_embedded_market(desk, tmp_path):
    advice, verdict = twosettle("doctor", "--data-dir", tmp_path / "market").splitlines()
    assert advice.startswith("advice: the secrets are in clear")
    assert verdict == "No problem was found."


def test_a_committed_transaction_is_freed_without_the_garbage_collector(desk):
    gc.disable()
    try:
        with desk.platform.store.write() as tx:
            notices.add(tx, [notices.Notice("a", "receipt", "bids/1", "{}")])
        kept = weakref.ref(tx)
        del tx
        assert kept() is None
    finally:
        gc.enable()
