"""Live instructions on the real clock: through the real server and commands, and on Kafka with PostgreSQL."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from kafka import KafkaAdminClient, TopicPartition

from tests.conftest import ROOT
from tests.processors.dispatch.support import BIDS, FORECAST, sell
from tests.support.commands import plain_environment, twosettle
from tests.support.market import HOUR, Desk, eventually
from tests.support.serving import served_by_command
from twosettle.client import Client, Key
from twosettle.runtime.kafka.connection import connect


def now():
    return datetime.now(UTC)


def whole_minute(moment):
    return moment.replace(second=0, microsecond=0)


class LiveMarket:
    """The farm of the dispatch tests, under names that begin with `name`."""

    def __init__(self, desk, name):
        self.desk, self.name, self.farm, self.pumps = desk, name, f"{name}-farm", f"{name}-pumps"
        self.bids = {f"{name}-{buyer}": bid for buyer, bid in BIDS.items()}
        desk.join(self.farm, meter=True)
        for buyer in self.bids:
            desk.join(buyer)
        desk.market(name, terms={"generator": self.farm, "lot_mwh": 1, "forecast": FORECAST})
        grant = {"holder": f"{name}-feed", "role": "feed", "meters": [self.farm]}
        self.feed = desk.keys[f"{name}-feed"] = desk.remote.post("/keys", grant)

    def sell(self, start, **period):
        return sell(self.desk, whole_minute(start), self.bids, self.name, **period)

    def samples(self, mw):
        return [{"meter": self.farm, "at": now(), "mw": mw}]

    def wait_until_told(self, mw, stale=False):
        def is_told():
            found = [(each["mw"], each["stale"]) for each in self.desk.as_(self.pumps).get("/instructions")]
            return found == [(pytest.approx(mw, abs=0.3), stale)]

        eventually(is_told)


@contextmanager
def running(*command, output):
    with output.open("w") as file:
        process = subprocess.Popen([sys.executable, *map(str, command)], stdout=file, env=plain_environment())
    try:
        yield lambda: output.read_text().splitlines()
    finally:
        process.kill()
        process.wait()


def test_the_command_the_client_and_the_example_follow_a_served_market_through_its_restart(tmp_path):
    folder, key_file = tmp_path / "market", tmp_path / "pumps.key"
    with ExitStack() as opened:
        server, remote = opened.enter_context(served_by_command(folder, tmp_path / "serve.log"))
        market, url = LiveMarket(Desk(remote), "wind"), str(remote.http.base_url)
        key_file.write_text(json.dumps(market.desk.keys[market.pumps]))
        as_pumps = ("--url", url, "--key-file", key_file)
        command = ("-m", "twosettle", "instructions", "--follow", *as_pumps)
        printed = opened.enter_context(running(*command, output=tmp_path / "command"))
        example = (ROOT / "examples" / "flexible_load.py", key_file, url)
        load = opened.enter_context(running(*example, output=tmp_path / "example"))
        eventually(load)
        auction = market.sell(now())
        eventually(lambda: len(printed()) == 1 and len(load()) == 2)
        assert re.search(rf"{auction}  wind-pumps: take 1.000 MW until .*feed is quiet", printed()[0])
        with Client(Key(*(market.feed[each] for each in ("holder", "secret", "token"))), url=url) as feed:
            assert feed.receipt(feed.submit_samples(market.samples(9))).status == "accepted"
        eventually(lambda: len(printed()) == 2 and len(load()) == 3)
        (told,) = map(json.loads, twosettle("instructions", "--json", *as_pumps).splitlines())
        assert (told["mw"], told["stale"]) == (pytest.approx(3, abs=0.1), False)

        server.kill()
        server.wait()
        again = ("-m", "twosettle", "serve", "--data-dir", folder, "--port", remote.http.base_url.port)
        opened.enter_context(running(*again, output=tmp_path / "again"))
        twosettle("auction", "cancel", auction, "--reason", "a test", "--data-dir", folder)
        eventually(lambda: len(printed()) == 3 and len(load()) == 4)
        assert load() == [f"running at {mw:.3f} MW" for mw in (0, 1, told["mw"], 0)]
        assert "wind-pumps was told" in twosettle("instructions", "--auction", auction, *as_pumps)


def test_a_follower_is_told_when_its_period_ends(tmp_path):
    with served_by_command(tmp_path / "market", tmp_path / "serve.log") as (_, remote):
        market = LiveMarket(Desk(remote), "wind")
        market.desk.until(market.sell(now() - 3 * HOUR), "waiting")
        key = Key(market.pumps, "", market.desk.keys[market.pumps]["token"])
        with Client(key, url=str(remote.http.base_url)) as client:
            lists = client.follow_instructions()
            assert next(lists) == []
            start = whole_minute(now() - HOUR)
            market.sell(start, length=now().replace(microsecond=0) + timedelta(seconds=6) - start)
            (told,) = next(lists)
            assert next(lists) == client.instructions() == []
            assert timedelta(0) <= now() - datetime.fromisoformat(told["until"]) < timedelta(seconds=20)


@pytest.mark.parametrize("mechanism", ["random-power-vcg", "random-power-exchange"])
def test_the_live_demo_tells_each_buyer_about_what_it_is_delivered(tmp_path, mechanism):
    printed = twosettle("demo", "--live", "--speed", 3600, "--mechanism", mechanism, "--data-dir", tmp_path)
    assert len(re.findall(r"^ +\d+ +\d+\.\d\d ", printed, re.M)) == 12
    rows = re.findall(r"^buyer-\d +([\d.]+) +([\d.]+) +([\d.]+)$", printed, re.M)
    off_award = sum(abs(float(award) - float(delivered)) for award, _, delivered in rows)
    off_told = sum(abs(float(told) - float(delivered)) for _, told, delivered in rows)
    assert len(rows) >= 5 and off_told < off_award / 20


@pytest.mark.e2e
def test_on_kafka_instructions_come_and_no_loss_of_telemetry_halts_the_market(cluster):
    market, desk = LiveMarket(cluster.desk, "live"), cluster.desk
    feed = cluster.client("live-feed")

    def sent_to_pumps():
        cluster.wait_until_idle()
        return [each for each in cluster.events("instructions") if each["participant"] == market.pumps]

    auction = market.sell(now())
    market.wait_until_told(1, stale=True)
    assert feed.receipt(feed.submit_samples(market.samples(9))).status == "accepted"
    market.wait_until_told(3)
    assert sent_to_pumps()[1:] == desk.as_(market.pumps).get("/instructions")

    # With no dispatch worker the market clears and settles. Meanwhile some samples expire unread.
    cluster.running("dispatch")[0].stop()
    for number in range(1_200):
        record = cluster.signed(
            "live-feed", {"id": f"m{number}", "samples": market.samples(7 + number % 3 / 2)}
        )
        answer = cluster.producer.send(cluster.prefix + "telemetry", **record, partition=0)
    last_offset = answer.get(60).offset
    with closing(connect(KafkaAdminClient, cluster.settings)) as admin:
        admin.delete_records({TopicPartition(cluster.prefix + "telemetry", 0): last_offset - 1_100})
    past = market.sell(start := whole_minute(now() - 3 * HOUR))
    desk.read(8, start, meter=market.farm)
    desk.until(past, "settled")
    eventually(lambda: now().timestamp() > answer.get().timestamp / 1000 + 5)
    worker = cluster.start("dispatch")
    market.wait_until_told(2)
    assert len(sent_to_pumps()) == 3
    assert "has lost records" in worker.log()

    # The store loses dispatch's last commits, as in a failover. It reads their records again.
    cluster.sql("DELETE FROM runtime_offsets WHERE processor = 'dispatch' AND topic = 'telemetry'")
    cluster.wait_for(lambda: worker.log().count("dispatch is running") == 2, "dispatch to start again")
    desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "a test"})
    market.wait_until_told(0)
    assert len(sent_to_pumps()) == 4
    assert desk.remote.get("/waiting")["halted"] is None
