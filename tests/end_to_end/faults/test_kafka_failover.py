"""PostgreSQL fails over to a real streaming replica, while the workers run. The tests go in order."""

import json
import os
from datetime import UTC, datetime, timedelta

import pytest

from tests.billing.support import issue, lines
from tests.support import containers
from tests.support.cluster import Cluster
from tests.support.commands import twosettle
from tests.support.load import under_load
from tests.support.market import FORECAST, HOUR, PAST_NOON, block
from tests.support.replicas import ReplicatedPostgres
from twosettle.errors import Refusal
from twosettle.mechanisms.supply_contract import worth_hash

pytestmark = [pytest.mark.e2e, pytest.mark.faults]


@pytest.fixture(scope="module")
def nodes():
    containers.require(containers.POSTGRES_IMAGE)
    with ReplicatedPostgres() as nodes:
        yield nodes


@pytest.fixture(scope="module")
def running(kafka, nodes, tmp_path_factory):
    with Cluster(kafka, nodes, tmp_path_factory.mktemp("failover"), partitions=2) as cluster:
        yield cluster


@pytest.fixture
def cluster(running, nodes):
    running.start_all()
    nodes.make_replica()
    return running


def wait_for_halt(cluster):
    for process in [each for each in cluster.processes if each.should_run and each.name != "api"]:
        assert process.exit_status() == 1
        assert "run `twosettle rewind`" in process.log() and "Traceback" not in process.log()


def rewind(cluster):
    said = twosettle("rewind", environment=cluster.environment)
    assert "Lost" not in said
    return said


def open_hours(desk, market, first, count, **rest):
    return [desk.open(first + n * HOUR, market=market, **rest) for n in range(count)]


def sell(desk, market, start, buyers):
    """Takes one auction to its settlement. It has three lots, so that with four buyers the winners pay."""
    auction = desk.open(start, market=market)
    for value, name in enumerate(buyers):
        desk.bid(name, auction, block(50 + 10 * value, 5))
    desk.close(auction)
    desk.read(0, start, meter=f"{market}-farm")
    desk.until(auction, "settled")


def add_market(desk, name):
    desk.join(farm := f"{name}-farm", meter=True, capacity_mw=3)
    desk.market(name, terms={"generator": farm, "lot_mwh": 1, "forecast": FORECAST, "price_cap": 100})


def assert_sound(desk):
    assert desk.remote.get("/audit")["findings"] == desk.remote.get("/ledger/verification")["faults"] == []
    assert desk.remote.get("/dead-letters") == []


def test_a_loss_of_registry_changes_alone_is_found_at_once_and_replayed(cluster, nodes):
    desk, buyers = cluster.desk, "abcd"
    add_market(desk, "wind")
    for name in buyers:
        desk.join(name)
    sell(desk, "wind", PAST_NOON, buyers)
    worth, salt = {"mwh": [0, 2, 3], "amount": [0, 100, 110]}, "a-long-and-random-salt"
    desk.market("tender", "contract-vcg", terms={"worth_hash": worth_hash(worth, salt)})
    tender = desk.open(market="tender")
    cluster.wait_until_idle()
    nodes.cut_replica_off()

    (statement,) = issue(desk, "2021-01", "d")
    desk.remote.call("DELETE", f"/keys/{desk.keys['a']['id']}")
    desk.remote.call("PUT", f"/auctions/{tender}/hidden-terms", {"worth": worth, "salt": salt})
    twosettle("secrets", "rotate", environment=cluster.environment)
    desk.join("late")
    actions = desk.remote.get("/actions")
    on_kafka = json.dumps(cluster.events("changes"))
    assert salt not in on_kafka and desk.keys["late"]["secret"] not in on_kafka

    # The old primary keeps its connections, and they are left as soon as it is read-only.
    nodes.fence_primary()
    nodes.promote()
    assert cluster.sql("SELECT count(*) FROM statements_issued") == [(0,)]
    wait_for_halt(cluster)
    nodes.stop(nodes.replica)
    for request in (lambda: issue(desk, "2021-02", "d"), lambda: desk.as_("a").get("/markets")):
        with pytest.raises(Refusal, match=r"lacks registry changes that Kafka has seen \(6\)"):
            request()
    assert "twosettle rewind" in twosettle("waiting", environment=cluster.environment, status=1)
    without_kafka = {name: each for name, each in cluster.environment.items() if "KAFKA" not in name}
    said = twosettle("key", "issue", "b", environment=without_kafka, status=1)
    assert "this store runs on Kafka" in said

    assert "Registry changes replayed: 6." in rewind(cluster)
    assert desk.remote.get("/actions")[:-1] == actions
    assert issue(desk, "2021-01", "d") == [statement]
    assert issue(desk, "2021-02", "d")[0]["id"] != statement["id"]
    with pytest.raises(Refusal, match="token"):
        desk.as_("a").get("/markets")
    assert desk.as_("late").get("/markets")
    assert salt in cluster.sql("SELECT hidden_terms FROM registry_auctions WHERE id = %s", tender)[0][0]
    assert_sound(desk)


def test_no_receipt_book_or_statement_of_the_lost_time_is_contradicted(cluster, nodes):
    desk, march = cluster.desk, PAST_NOON.replace(month=3)
    add_market(desk, "sun")
    for name in (*(buyers := [f"buyer-{n}" for n in range(4)]), "tardy"):
        desk.join(name)
    for name, limit in (("lagging", 150), ("standing", 150), ("depositor", 0)):
        desk.join(name, credit_limit=limit)
    first, second, third = open_hours(desk, "sun", march + 10 * HOUR, 3)
    sent = {}

    def send(sender, auction, **options):
        message = {"id": f"m{len(sent)}", "bids": [{"auction": auction, "bid": block(50, 5)}]}
        cluster.send(sender, message, **options)
        sent[sender, message["id"]] = receipt = cluster.receipt(sender, message["id"])
        return receipt["items"][0].get("code", "accepted")

    cluster.wait_until_idle()
    extended = desk.open(
        march + 20 * HOUR, market="sun", gate=(gate := datetime.now(UTC) + timedelta(seconds=5))
    )
    nodes.cut_replica_off()
    desk.remote.post(f"/auctions/{extended}/amendments", {"gate": gate + 9 * HOUR, "reason": "An outage"})

    # While the ledger lags, the first auction has not yet freed this credit. In a replay it has.
    assert send("lagging", first) == send("standing", first) == "accepted"
    desk.send("standing", standing_bids=[{"market": "sun", "bid": block(50, 5)}])
    with cluster.running("ledger")[0].frozen():
        desk.close(first)
        desk.read(3, march + 10 * HOUR, meter="sun-farm")
        desk.join("bystander")
        assert send("lagging", second) == "credit_limit"
        desk.close(second)
        set_aside = cluster.receipt("standing", f"set-aside:{second}")
    desk.send("standing", standing_bids=[{"market": "sun", "revision": 2, "withdraw": True}])

    # Cash gives this credit, and a replay posts it only at the end.
    cash = {"id": "deposit", "participant": "depositor", "currency": "EUR", "amount": "150"}
    desk.remote.post("/ledger/cash", cash)
    cluster.wait_until_idle()
    assert send("depositor", third) == "accepted"
    # This bid was judged under terms that were changed afterwards.
    assert send("buyer-0", third, partition=1) == "accepted"
    desk.remote.post(f"/auctions/{third}/amendments", {"terms": {"price_cap": 20}, "reason": "Too high"})

    sell(desk, "sun", march, buyers)
    assert desk.read(40, march, meter="sun-farm", version=2)["counts"] == {"held": 1}
    (held,) = desk.remote.get("/waiting")["held_readings"]
    desk.remote.post(f"/readings/{held['id']}/decision", {"accept": True})
    cluster.wait_until_idle()
    (statement,) = issue(desk, None, "buyer-3", first_day="2021-03-10", last_day="2021-03-10")
    cluster.wait_for(lambda: datetime.now(UTC) > gate, "the first gate")
    assert send("tardy", extended) == "accepted"
    cluster.wait_until_idle()
    balances, books = desk.balances(), cluster.sql("SELECT auction, digest FROM intake_books ORDER BY 1")

    nodes.stop(nodes.primary)
    nodes.promote()
    wait_for_halt(cluster)
    cluster.send("buyer-1", unread := {"id": "unread", "bids": [{"auction": extended, "bid": block(9)}]})
    said = rewind(cluster)
    cluster.start("intake")

    assert {key: cluster.receipt(*key) for key in sent} == sent
    assert cluster.receipt("standing", f"set-aside:{second}")["items"] == set_aside["items"]
    assert cluster.receipt("buyer-1", unread["id"])["status"] == "accepted"
    assert cluster.sql("SELECT auction, digest FROM intake_books ORDER BY 1") == books
    assert (desk.auction(extended)["state"], desk.remote.get("/waiting")["held_readings"]) == ("open", [])
    assert desk.balances() == balances

    # The cash now comes later in the ledger, so the statement's entries have other numbers.
    assert f"Cancelled, since their entries have other numbers now: {statement['id']}." in said
    (again,) = issue(desk, None, "buyer-3", first_day="2021-03-10", last_day="2021-03-10")
    assert again["exact_total"] == statement["exact_total"] and lines(desk, again)
    assert (
        len({each["id"] for each in desk.remote.get("/statements", participant="buyer-3")["statements"]}) == 3
    )
    assert_sound(desk)


@pytest.mark.parametrize("attempt", range(2))
def test_a_replica_that_is_cut_off_under_load_ends_as_a_clean_run(cluster, nodes, tmp_path, attempt):
    with under_load(cluster, f"load{attempt}", tmp_path / "before") as load:
        load.goes_on(3)
        nodes.cut_replica_off()
        load.goes_on(10)
    nodes.stop(nodes.primary)
    nodes.promote()
    wait_for_halt(cluster)
    rewind(cluster)
    cluster.start_all()
    load.trading.check_against_a_clean_run(tmp_path / "after")
    assert_sound(cluster.desk)


test_a_replica_that_is_cut_off_under_load_ends_as_a_clean_run.__test__ = (
    os.environ.get("TWOSETTLE_SOAK") == "1"
)
