"""The compose file, brought up for real and worked with the commands of docs/operator."""

import json
from decimal import Decimal

import pytest

from tests.support.commands import twosettle
from tests.support.compose import Compose, require_compose
from tests.support.containers import wait_for
from tests.support.market import EXAMPLE_BIDS, HOUR, NOON, Desk, embedded_desk
from twosettle.client import Client, Key
from twosettle.core.remote import over_http
from twosettle.processors.wiring import PROCESSOR_NAMES

pytestmark = [pytest.mark.e2e, pytest.mark.timeout(1200)]
OURS = ("api", *PROCESSOR_NAMES)
POSTED = ("provisional", "settled")
"""On the real clock these readings come before their periods, and so settle only provisionally."""


@pytest.fixture(scope="module")
def compose():
    require_compose()
    with Compose() as compose:
        compose("up", "--wait")
        yield compose


@pytest.fixture(scope="module")
def key_file(compose, tmp_path_factory):
    path = tmp_path_factory.mktemp("compose") / "operator.key"
    path.write_text(compose("exec", "-T", "api", "cat", "operator.key"))
    return path


@pytest.fixture
def operator(compose, key_file):
    with over_http(compose.url, Key.from_file(key_file).token) as remote:
        yield Desk(remote)


def test_the_demo_gives_the_embedded_balances_inside_and_from_the_host(compose, key_file, operator, tmp_path):
    report = twosettle("demo", "--data-dir", tmp_path).partition("To query")[0]
    assert "Trial balance: 0.000000 EUR" in report
    assert twosettle("demo", "--url", compose.url, "--key-file", key_file).startswith(report)
    assert compose("exec", "-T", "api", "twosettle", "demo").startswith(report)
    with embedded_desk(tmp_path) as embedded:
        assert embedded.balances() and embedded.balances().items() <= operator.balances().items()


def test_a_client_on_the_host_reaches_kafka(compose, operator):
    operator.join("visitor")
    with Client(Key("visitor", operator.keys["visitor"]["secret"]), compose.bootstrap) as client:
        sent = client.submit_bids([{"auction": "none", "bid": EXAMPLE_BIDS["a"]}])
        assert client.receipt(sent, timeout_seconds=120).items[0].code == "unknown_auction"


def test_a_file_that_lands_in_the_mounted_folder_is_taken(compose, operator):
    operator.join("roof", meter=True)
    (file := compose.inbox / "readings" / "roof.csv").parent.mkdir()
    file.write_text("start,end,kWh\n2021-01-10T12:00Z,2021-01-10T13:00Z,5\n")
    (found,) = wait_for(lambda: operator.remote.get("/inbox-files", state="taken"), "the file to be taken")
    assert (found["name"], found["result"]) == ("readings/roof.csv", "1 accepted")


def test_nothing_of_ours_is_root_or_open_beyond_loopback(compose):
    found = compose.inspect()
    assert compose("exec", "-T", "ledger", "id", "-u") == "10001\n"
    assert {found[name]["Config"]["User"] for name in (*OURS, "init", "secrets")} == {"10001:10001"}
    bindings = [each["HostConfig"]["PortBindings"] or {} for each in found.values()]
    assert [at["HostIp"] for each in bindings for port in each.values() for at in port] == ["127.0.0.1"] * 2


def test_secrets_are_made_at_the_first_start_and_shown_nowhere(compose, key_file):
    password = compose("exec", "-T", "api", "cat", "/run/database/password").strip()
    key = Key.from_file(key_file)
    shown = compose("logs") + compose("config") + json.dumps(compose.inspect())
    secrets_key = compose("exec", "-T", "api", "cat", "/run/secrets-key/key").strip()
    shown += compose("exec", "-T", "postgres", "pg_dump", "-U", "twosettle")
    for secret in (password, secrets_key, key.secret, key.token):
        assert len(secret) >= 48 and secret not in shown
    said = compose("exec", "-T", "api", "twosettle", "doctor")
    assert "No problem was found." in said and "in clear" not in said


def test_clearing_starts_on_the_kernels_that_the_build_compiled(compose):
    probe = "from twosettle.processors import warming; warming.lay_out_cache(); warming.warm_up()"
    said = compose(
        "run", "--rm", "--no-deps", "-T", "-e", "NUMBA_DEBUG_CACHE=1", "init", "python", "-c", probe
    )
    assert "data loaded from" in said and "data saved to" not in said


def before_the_backup(desk):
    desk.wind_market()
    first = desk.cleared_example()
    desk.read(0)
    wait_for(lambda: desk.auction(first)["realisations"], "settlement")
    return first, desk.open(NOON + HOUR)


def after_the_backup(desk, first, second):
    for name, bid in EXAMPLE_BIDS.items():
        desk.bid(name, second, bid)
    desk.close(second)
    third = desk.cleared_example(NOON + 2 * HOUR)
    desk.read(1, NOON + HOUR)
    desk.read(0, NOON + 2 * HOUR)
    for version, mwh in ((2, 3), (3, 1)):
        revise(desk, first, version, mwh)
    for auction in (second, third):
        wait_for(lambda auction=auction: desk.auction(auction)["state"] in POSTED, f"{auction} to settle")


def revise(desk, auction, version, mwh):
    def is_posted():
        found = desk.auction(auction)
        return found["state"] in POSTED and Decimal(found["realisations"][0]["value"]) == mwh

    desk.read(mwh, version=version)
    wait_for(is_posted, f"version {version} to be settled")


def test_a_restored_market_finds_its_way_back_to_the_same_balances(compose, operator, desk, tmp_path):
    def balances():
        return {name: amount for name, amount in operator.balances().items() if name in operator.keys}

    # With the ledger stopped, the backup finds an award and a payment on their way to it.
    compose("stop", "ledger")
    auctions = before_the_backup(operator)
    with (dump := tmp_path / "market.dump").open("wb") as file:
        compose("exec", "-T", "postgres", "pg_dump", "-U", "twosettle", "-Fc", stdout=file)
    compose("up", "--detach", "--no-deps", "ledger")
    after_the_backup(operator, *auctions)
    after_the_backup(desk, *before_the_backup(desk))
    assert balances() == desk.balances()
    assert "stop every worker first" in compose("exec", "-T", "api", "twosettle", "rewind", status=1)

    compose("stop", *OURS)
    restore = ("pg_restore", "-U", "twosettle", "-d", "postgres", "--clean", "--create", "--exit-on-error")
    with dump.open("rb") as file:
        compose("exec", "-T", "postgres", *restore, stdin=file)
    compose("run", "--rm", "--no-deps", "-T", "init", "twosettle", "rewind")
    compose("up", "--wait", "--no-deps", *OURS)
    assert balances() == desk.balances()

    # Had the lost versions stayed on the topics, they would outrank this one.
    for each in (operator, desk):
        revise(each, auctions[0], 4, 2)
    assert balances() == desk.balances()
    assert operator.remote.get("/dead-letters") == []


def test_everything_stops_cleanly(compose):
    compose("stop")
    statuses = {name: each["State"]["ExitCode"] for name, each in compose.inspect().items()}
    assert statuses.pop("kafka") in (0, 143)  # A JVM's status after a clean stop on SIGTERM.
    assert statuses == dict.fromkeys((*OURS, "postgres", "init", "secrets"), 0)
    assert "Traceback" not in compose("logs", *OURS)
