"""One random-power-vcg market with one buyer, under names that no other test uses."""

from itertools import count

from tests.support.market import FORECAST, HOUR, NOON, block


class Stall:
    def __init__(self, cluster, name):
        self.cluster, self.desk, self.name = cluster, cluster.desk, name
        self.farm, self.buyer = f"{name}-farm", f"{name}-buyer"
        self._hours, self._ids = count(), count()
        self.desk.join(self.farm, meter=True)
        self.desk.join(self.buyer)
        terms = {"generator": self.farm, "lot_mwh": 1, "forecast": FORECAST, "price_cap": 100}
        self.desk.market(name, terms=terms)

    def open(self, how_many, **rest):
        """The next hours, from NOON. That is in the future, so their readings settle only provisionally."""
        starts = [NOON + next(self._hours) * HOUR for _ in range(how_many)]
        periods = [{"start": start, "end": start + HOUR, **rest} for start in starts]
        return self.desk.remote.post("/auctions", {"market": self.name, "auctions": periods})["auctions"]

    def message(self, auction, bid=None):
        return {"id": f"m{next(self._ids)}", "bids": [{"auction": auction, "bid": bid or block(3, 1)}]}

    def verdict(self, message, sender=None):
        """The status of the message's one item, or the code of its refusal."""
        item = self.cluster.receipt(sender or self.buyer, message["id"])["items"][0]
        return item.get("code", item["status"])

    def book(self, auction):
        """Who has a bid in the sealed book."""
        past_gate = ("cleared", "waiting", "provisional", "settled", "void")
        self.cluster.wait_for(lambda: self.desk.auction(auction)["state"] in past_gate, f"{auction} to clear")
        bids = self.desk.remote.get(f"/auctions/{auction}/bids")
        return sorted(bid["participant"] for bid in bids if bid["standing"] and bid["bid"])

    def dead_letters(self, sent):
        """The dead letter of each record that was sent, by the producer's answer for it."""
        self.cluster.wait_until_idle()
        found = self.desk.remote.get("/dead-letters", limit=10_000)
        places = {(self.cluster.prefix + d["topic"], d["partition"], d["offset"]): d for d in found}
        return [places.get((each.topic, each.partition, each.offset)) for each in sent]
