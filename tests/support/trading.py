"""A synthetic market, played round by round on a cluster, then again on the embedded runner to compare."""

import random
from datetime import timedelta

from kafka.errors import KafkaError
from pydantic_core import to_json
from sqlalchemy import select

from tests.support.market import PAST_NOON, embedded_desk
from twosettle.core.signing import signed_headers
from twosettle.errors import Refusal
from twosettle.processors.intake.tables import books
from twosettle.runtime.processor import Outgoing

QUARTER = timedelta(minutes=15)


class Trading:
    """Every round is a function of its number. Names start with `name`, so many can share one store.

    A gate closes as soon as the broker has the round's bids, with no wait for their receipts.
    """

    def __init__(self, desk, name, auctions_in_round=2, buyers=10):
        self.desk, self.name, self.auctions_in_round = desk, name, auctions_in_round
        self.farm, self.buyers = f"{name}-farm", [f"{name}-{n}" for n in range(buyers)]
        self.rounds = 0
        self.bidders = {}
        """For each auction, how many bids stood at its gate."""
        self.message_ids = set()
        desk.join(self.farm, meter=True)
        for buyer in self.buyers:
            desk.join(buyer)
        desk.market(name, terms={"generator": self.farm, "lot_mwh": 1})

    def send(self, topic, messages):
        """Returns once the broker has every pair of holder and message."""
        raise NotImplementedError

    def post(self, path, body):
        return self.desk.remote.post(path, body)

    def play_round(self):
        draw = random.Random(self.rounds)
        first = self.rounds * self.auctions_in_round
        starts = [PAST_NOON + n * QUARTER for n in range(first, first + self.auctions_in_round)]
        periods = [{"start": start, "end": start + QUARTER} for start in starts]
        auctions = self.post("/auctions", {"market": self.name, "auctions": periods})["auctions"]
        self._send("bids", [each for auction in auctions for each in self._bids(draw, auction)])
        self.post("/gates", {"auctions": auctions})
        # The last round's final reading is revised, so some auctions are settled twice.
        revised = [{"start": starts[0] - QUARTER, "end": starts[0], "version": 2}] if self.rounds else []
        meter = {"meter": self.farm, "unit": "MWh"}
        readings = [meter | period | {"value": f"{draw.uniform(0, 12):.3f}"} for period in periods + revised]
        self._send("readings", [("operator", {"readings": [reading]}) for reading in readings])
        self.rounds += 1

    def _bids(self, draw, auction):
        forecast = {"kind": "quantiles", "probability": [0, 0.5, 1], "mwh": [0, draw.randint(4, 9), 12]}
        yield self.farm, {"forecasts": [{"auction": auction, "forecast": forecast}]}
        self.bidders[auction] = len(self.buyers)
        for buyer in self.buyers:
            for revision in range(1, draw.choice([2, 2, 2, 3])):
                block = {"mwh": draw.randint(1, 3), "value": round(draw.uniform(20, 90), 2)}
                bid = {"blocks": [block | {"shortfall_cost": round(draw.uniform(0, 40), 2)}]}
                yield buyer, {"bids": [{"auction": auction, "revision": revision, "bid": bid}]}
            if draw.random() < 0.1:
                self.bidders[auction] -= 1
                yield buyer, {"bids": [{"auction": auction, "revision": 9, "withdraw": True}]}

    def _send(self, topic, messages):
        start = f"{self.name}-{topic}-{self.rounds}"
        named = [(holder, {"id": f"{start}-{n}"} | body) for n, (holder, body) in enumerate(messages)]
        self.send(topic, named)
        self.message_ids |= {message["id"] for _, message in named}

    def outcome(self, store):
        """Books, day-ahead entries and balances. Corrections may differ with the order of events."""
        with store.read() as tx:
            query = select(books.c.auction, books.c.bids, books.c.digest)
            sealed = {row[0]: tuple(row[1:]) for row in tx.rows_in(query, books.c.auction, self.bidders)}
        entries = self.desk.entries(market=self.name, part="day_ahead", limit=1000)
        return {
            "books": sealed,
            "day_ahead": sorted((e["auction"], e["debit"], e["credit"], e["amount"]) for e in entries),
            "balances": {k: v for k, v in self.desk.balances().items() if k in (self.farm, *self.buyers)},
        }


class _EmbeddedTrading(Trading):
    def send(self, topic, messages):
        values = [(holder, to_json(message)) for holder, message in messages]
        secrets = {holder: key["secret"] for holder, key in self.desk.keys.items()}
        records = [Outgoing(topic, value, signed_headers(by, secrets[by], value)) for by, value in values]
        with self.desk.platform.store.write() as tx:
            self.desk.platform.transport.stage(tx, records)
        self.desk.platform.transport.flush()


class KafkaTrading(Trading):
    """One bid a record, on any partition. Like a careful sender, it repeats whatever got no answer."""

    def __init__(self, cluster, name, **sizes):
        super().__init__(cluster.desk, name, **sizes)
        self.cluster = cluster

    def send(self, topic, messages):
        def all_acknowledged():
            try:
                answers = [
                    self.cluster.producer.send(
                        self.cluster.prefix + topic,
                        partition=random.randrange(self.cluster.settings.partitions),
                        **self.cluster.signed(holder, message),
                    )
                    for holder, message in messages
                ]
                return all(answer.get(60) for answer in answers)
            except KafkaError as error:
                if not error.retriable:
                    raise

        self.cluster.wait_for(all_acknowledged, "the broker to take a round")

    def post(self, path, body):
        def answer():
            try:
                return self.desk.remote.post(path, body)
            except Refusal as refusal:
                if refusal.code not in ("unavailable", "unreachable"):
                    raise

        return self.cluster.wait_for(answer, f"the API to take {path}")

    def check_against_a_clean_run(self, folder):
        self.cluster.wait_until_idle()
        found = self.outcome(self.cluster.platform.store)
        assert {auction: book[0] for auction, book in found["books"].items()} == self.bidders
        states = self.desk.remote.pages("/auctions", "auctions", market=self.name)
        assert {each["id"]: each["state"] for each in states} == dict.fromkeys(self.bidders, "settled")
        assert len(found["balances"]) > 2 and sum(found["balances"].values()) == 0
        with embedded_desk(folder / "clean") as desk:
            desk.keys["operator"] = desk.remote.post("/keys", {"holder": "operator", "role": "operator"})
            clean = _EmbeddedTrading(desk, self.name, self.auctions_in_round, len(self.buyers))
            for _ in range(self.rounds):
                clean.play_round()
            assert found == clean.outcome(desk.platform.store)

        def all_answered():
            return self.message_ids <= {receipt.get("id") for receipt in self.cluster.events("receipts")}

        self.cluster.wait_for(all_answered, "a receipt for every message")
