"""Short ways to work a portfolio through its API, on either runner."""

from decimal import Decimal

from tests.support.market import HOUR, NOON

PRICES = {"spot": 80, "short": 200, "long": 20}
HILL_CONTRACT = {"side": "sell", "share": 1, "spot_factor": 1, "fixed": -2, "floor": 0}
TRADES = [("coast", "outside:exchange", 10, 80), ("house", "outside:exchange", 5, 80)]
TRADES += [("outside:exchange", "mill", 4, 90)]
METERS = {"coast": 6, "hill": 6, "mill": -3}
BALANCES = {"hill": 468, "mill": -160, "house": 132, "outside:exchange": -840, "outside:grid": 400}
"""What the example comes to. Coast's two payments cancel out."""


class Pool:
    """A portfolio in UTC that settles the day of `noon`. Each member has a net meter of its own name."""

    def __init__(self, desk, name="pool", noon=NOON, minutes=60, last_day=None, **market):
        self.desk, self.name, self.noon, self.day = desk, name, noon, noon.date()
        self.path, self.length = f"/portfolios/{name}", minutes * HOUR / 60
        calendar = {"timezone": "UTC", "period_minutes": minutes, "last_day": last_day or self.day}
        desk.market(name, "portfolio", calendar=calendar, **market)

    def period(self, start=None):
        return f"{self.name}-{start or self.noon:%Y%m%dT%H%MZ}"

    def join(self, *names, direction="net", **details):
        for name in names:
            self.desk.join(name, **{"capacity_mw": 50} | details)
            self.desk.remote.post("/meters", {"id": name, "participant": name, "direction": direction})
            self.order("members", participant=name)

    def order(self, path, dry_run=False, **body):
        return self.desk.remote.post(f"{self.path}/{path}", {"first_day": self.day} | body, dry_run=dry_run)

    def contract(self, member, **terms):
        return self.order("contracts", member=member, **terms)

    def span(self, start=None, length=None):
        return {"start": start or self.noon, "end": (start or self.noon) + (length or self.length)}

    def trade(self, id, seller, buyer, mwh, price, start=None, length=None, **rest):
        sides = {"market": self.name, "id": id, "seller": seller, "buyer": buyer}
        item = sides | self.span(start, length) | {"mwh": str(mwh), "price": str(price)} | rest
        return self.desk.feed(trades=[item])

    def read(self, start=None, length=None, quality="actual", version=1, **mwh):
        shared = self.span(start, length) | {"unit": "MWh", "quality": quality, "version": version}
        return self.desk.feed(readings=[shared | {"meter": name, "value": str(n)} for name, n in mwh.items()])

    def price(self, start=None, length=None, version=1, **by_kind):
        shared = self.span(start, length) | {"market": self.name, "version": version}
        return self.desk.feed(
            prices=[shared | {"kind": kind, "price": str(n)} for kind, n in by_kind.items()]
        )

    def example(self, *, settled=True):
        """The members, the contract and the trades of examples/cases/portfolio.json."""
        self.join(*METERS)
        self.contract("hill", **HILL_CONTRACT)
        for number, trade in enumerate(TRADES):
            assert self.trade(f"t{number}", *trade)["counts"] == {"accepted": 1}
        if settled:
            self.read(**METERS)
            self.price(**PRICES)
        return self

    def balances(self):
        house = f"market:{self.name}"
        return {"house" if name == house else name: each for name, each in self.desk.balances().items()}

    def imbalances(self, start=None):
        shares = self.desk.auction(self.period(start))["participants"]
        found = {name: share["details"]["imbalance_mwh"] for name, share in shares.items()}
        return {name: Decimal(mwh) for name, mwh in found.items() if mwh is not None}

    def state(self, start=None):
        found = self.desk.auction(self.period(start))
        return found["state"], found["waiting_for"]

    def check_audit(self):
        found = self.desk.remote.get("/audit", limit=1_000)
        assert (found["findings"], found["in_progress"]) == ([], 0)
