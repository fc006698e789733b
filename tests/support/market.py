"""Short ways to work a market through its API, on either runner."""

import re
import tempfile
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache
from pathlib import Path
from uuid import uuid4

from twosettle.operations.local import in_process
from twosettle.processors.wiring import STORE_FILE, open_platform, open_store
from twosettle.settings import Settings

NOON = datetime(2030, 1, 10, 12, tzinfo=UTC)
HOUR = timedelta(hours=1)
PAST_NOON = NOON.replace(year=2021)
"""For a test on the real clock whose readings must be final."""
FORECAST = {"kind": "discrete", "mwh": [0, 1, 2, 3], "probability": [0.5, 0.25, 0.125, 0.125]}


def block(value, shortfall_cost=0, mwh=1):
    return {"blocks": [{"mwh": mwh, "value": value, "shortfall_cost": shortfall_cost}]}


# Dahlin and Jain's first example: with FORECAST, a and b each win a lot and pay 0.40625 day-ahead.
EXAMPLE_BIDS = {"a": block(3, -1), "b": block(2, -1), "c": block(0.40625, 0.09375)}


class FakeClock:
    def __init__(self, now=NOON - 30 * HOUR):
        self.now = now

    def __call__(self):
        return self.now

    def advance(self, **by):
        self.now += timedelta(**by)


def eventually(check, seconds=120):
    """The first true value that `check` returns."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.1)
    return found


class Desk:
    """An operator who also holds a key for each participant. `remote` has the operator's rights."""

    def __init__(self, remote, platform=None):
        self.remote, self.platform, self.keys = remote, platform, {}

    def join(self, name, *, meter=False, **details):
        """Register a participant, with a key and perhaps a meter of the same name."""
        self.remote.post("/participants", {"id": name, **details})
        self.keys[name] = self.remote.post("/keys", {"holder": name, "role": "participant"})
        if meter:
            self.remote.post("/meters", {"id": name, "participant": name})

    def as_(self, holder):
        return self.remote.acting_as(self.keys[holder]["token"])

    def market(self, name="wind", mechanism="random-power-vcg", **rest):
        """Unless told otherwise, a generator is its market's forecaster."""
        rest.setdefault("forecaster", rest.get("terms", {}).get("generator"))
        self.remote.post("/markets", {"id": name, "mechanism": mechanism, "currency": "EUR", **rest})

    def wind_market(self, buyers="abc", calendar=None, **terms):
        """The market `wind`, in which `farm` sells whole MWh against FORECAST."""
        self.join("farm", meter=True)
        for buyer in buyers:
            self.join(buyer)
        terms = {"generator": "farm", "lot_mwh": 1, "forecast": FORECAST} | terms
        self.market(terms={k: v for k, v in terms.items() if v is not None}, calendar=calendar)

    def open(self, start=NOON, length=HOUR, market="wind", **rest):
        order = {"market": market, "auctions": [{"start": start, "end": start + length, **rest}]}
        return self.remote.post("/auctions", order)["auctions"][0]

    def send(self, sender, **lists):
        """One message on `bids`, and its receipt."""
        return self.as_(sender).post("/bids", {"id": uuid4().hex, **lists}, wait_seconds=60)

    def bid(self, sender, auction, bid, revision=1):
        """The receipt's one item."""
        return self.send(sender, bids=[{"auction": auction, "revision": revision, "bid": bid}])["items"][0]

    def close(self, *auctions):
        self.remote.post("/gates", {"auctions": auctions})

    def cleared_example(self, start=NOON, length=HOUR):
        auction = self.open(start, length)
        for name, bid in EXAMPLE_BIDS.items():
            assert self.bid(name, auction, bid)["status"] == "accepted"
        self.close(auction)
        return auction

    def let_readings_come_early(self):
        """Undoes `readings_come_after_their_periods`."""
        del self.platform.transport.stage

    def feed(self, **lists):
        """One message on `readings`, and its receipt."""
        return self.remote.post("/readings", {"id": uuid4().hex, **lists}, wait_seconds=60)

    def read(self, value, start=NOON, length=HOUR, meter="farm", unit="MWh", **rest):
        reading = {"meter": meter, "start": start, "end": start + length, "value": str(value), "unit": unit}
        return self.feed(readings=[reading | rest])

    def auction(self, auction):
        return self.remote.get(f"/auctions/{auction}")

    def until(self, auction, state):
        return eventually(lambda: (found := self.auction(auction))["state"] == state and found)

    def entries(self, **query):
        return list(self.remote.pages("/ledger/entries", "entries", **query))

    def balances(self, **query):
        """The balances that are not zero."""
        found = {b["account"]: Decimal(b["balance"]) for b in self.remote.get("/ledger/balances", **query)}
        return {account: balance for account, balance in found.items() if balance}


@cache
def _empty_store():
    """Migrating one takes longer than most tests do. All its copies have the same platform keys."""
    with tempfile.TemporaryDirectory() as folder:
        open_store(Settings(data_dir=folder), FakeClock()).close()
        return Path(folder, STORE_FILE).read_bytes()


def readings_come_after_their_periods(platform, clock):
    """Makes the embedded broker take each message on `readings` no sooner than the last period in it ends.

    A test can then bid and meter at one time of `clock`, and its readings are not early.
    """
    stage = platform.transport.stage

    def stage_late(tx, records):
        now = clock.now
        for record in records:
            if record.topic == "readings":
                ends = re.findall(rb'"end": ?"(20[-0-9T:]+(?:Z|[-+][0-9:]+))"', record.value or b"")
                clock.now = max([clock.now, *(datetime.fromisoformat(end.decode()) for end in set(ends))])
        stage(tx, records)
        clock.now = now

    platform.transport.stage = stage_late


@contextmanager
def embedded_desk(folder, clock=None):
    """Each request returns only when all that it set off is done. Time passes only by `clock`."""
    if not (store := Path(folder, STORE_FILE)).exists() and not Settings().secrets_key_file:
        store.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        store.write_bytes(_empty_store())
        store.chmod(0o600)
    clock = clock or FakeClock()
    platform = open_platform(Settings(data_dir=folder), clock)
    if isinstance(clock, FakeClock):
        readings_come_after_their_periods(platform, clock)
    with closing(platform), in_process(platform) as remote:
        yield Desk(remote, platform)
