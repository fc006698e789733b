import subprocess
import sys
from contextlib import contextmanager
from datetime import timedelta

import pytest

from tests.support.market import HOUR, NOON, block
from tests.support.serving import client_for
from twosettle.client import Client, Key, Refusal
from twosettle.core.remote import Remote
from twosettle.web.app import create_app


@pytest.fixture
def connect(desk, monkeypatch):
    @contextmanager
    def over_http(url, token):
        with client_for(create_app(desk.platform)) as http:
            yield Remote(http, token)

    desk.wind_market()
    monkeypatch.setattr("twosettle.client.client.over_http", over_http)
    return lambda name: Client(Key(name, "", desk.keys[name]["token"]), url="http://market")


def test_a_trader_bids_amends_and_reads_its_day_with_no_broker(desk, clock, connect):
    auction, later = desk.open(), desk.open(NOON + HOUR)
    with connect("a") as client:
        assert [each["id"] for each in client.auctions("wind", state="open")] == [auction, later]
        sent = [
            client.amend(each, block(value, -1)) for each, value in ((auction, 9), (auction, 3), (later, 5))
        ]
        sent.append(client.withdraw(later))
        items = [client.receipt(each).items[0] for each in sent]
        assert [(item.status, item.revision) for item in items] == [("accepted", n) for n in (1, 2, 1, 2)]
        desk.bid("b", auction, block(2, -1))
        desk.bid("c", auction, block(0.40625, 0.09375))
        desk.close(auction)
        desk.read(1)
        lines = client.results("wind", NOON.date())
        assert [(each["state"], each["day_ahead"]) for each in lines] == [
            ("settled", "-0.406250"),
            ("open", None),
        ]
        assert list(client.auction(auction)["participants"]) == ["a"]
        clock.now = NOON + timedelta(days=40)
        desk.remote.post("/statements", {"month": "2030-01", "participant": "a", "unsettled": True})
        (statement,) = client.statements()
        assert auction.encode() in client.statement(statement["id"], "csv")


def test_a_standing_bid_counts_in_an_auction_that_opens_later(desk, connect):
    with connect("a") as client:
        sent = client.submit_standing_bids([{"market": "wind", "bid": block(3, -1)}])
        assert client.receipt(sent).status == "accepted"
        desk.close(desk.open())
        assert [line["award"] for line in client.results("wind", "2030-01-10")] == ["1.000000"]


def test_reading_needs_the_url():
    with (
        Client(Key("a", "secret"), "127.0.0.1:1") as client,
        pytest.raises(Refusal, match="give the client its url"),
    ):
        client.amend("wind-20300110T1200Z", block(3))


def test_an_api_that_is_away_is_a_connection_error():
    with Client(Key("a", "", "token"), url="http://127.0.0.1:1") as client, pytest.raises(ConnectionError):
        client.submit_bids([{"auction": "x", "bid": block(3)}])


def test_importing_the_client_loads_no_kafka_and_no_store():
    code = "import sys, twosettle.client; print(sorted({'kafka', 'sqlalchemy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
