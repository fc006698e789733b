"""A signed-in HTTP client, and a market with something on every page."""

import re
from contextlib import ExitStack
from html.parser import HTMLParser

import httpx

from tests.support.market import EXAMPLE_BIDS, HOUR, NOON
from tests.support.serving import served, wait_until_idle

HOSTILE_NAME = (
    """<script>document.title='x'</script><img src=/x onerror=alert(1)>"'{{7*7}}\u202e""" + "W" * 110
)
HOSTILE_METER = """</title></svg>"><img src=/y onerror=alert(2)>&a=1#/../ {%x%}""" + "M" * 100
ROLES = {"operator": "olga", "auditor": "audit", "participant": "a", "feed": "scada"}


class Page(HTMLParser):
    """The text of an answer, and its elements."""

    def __init__(self, response):
        super().__init__()
        self.status, self.html, self.elements, self._texts = response.status_code, response.text, [], []
        self.path = response.url.raw_path.decode()
        self.fields, self._box = {}, None
        self.feed(response.text)
        self.text = re.sub(r"\s+", " ", "".join(self._texts))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._texts.append(" " * (tag in ("td", "th", "dt", "dd")))
        self._note_field(tag, dict(attributes))

    def _note_field(self, tag, found):
        """`fields` is what a browser would send of the page as it stands."""
        if tag == "option" and self._box and (self.fields[self._box] is None or "selected" in found):
            self.fields[self._box] = found.get("value", "")
        elif tag in ("select", "textarea") and "name" in found:
            self._box, self.fields[found["name"]] = found["name"], None
        elif tag == "input" and "name" in found:
            is_sent = found.get("type") not in ("checkbox", "radio", "file") or "checked" in found
            self.fields |= {found["name"]: found.get("value", "")} if is_sent else {}

    def handle_endtag(self, tag):
        if tag in ("select", "textarea"):
            self._box = None

    def handle_data(self, data):
        if self._box and self.lasttag == "textarea":
            self.fields[self._box] = data
        self._texts.append(data)

    def values(self, tag, attribute, **having):
        return [
            found[attribute]
            for name, found in self.elements
            if name == tag and attribute in found and having.items() <= found.items()
        ]


class Visitor:
    def __init__(self, http, token=None):
        self.http = http
        if token:
            assert http.post("/sign-in", data={"token": token}).status_code == 303

    def open(self, path, status=200):
        page = Page(self.http.get(path))
        assert page.status == status, page.text
        return page

    def post(self, path, files=None, **fields):
        (csrf,) = self.open("/meters").values("input", "value", name="csrf")
        return self.http.post(path, data={"csrf": csrf} | fields, files=files)

    def submit(self, page, fields=(), file=None, status=200):
        """Sends the page's form, with `fields` typed over it."""
        data = {name: text or "" for name, text in page.fields.items()} | dict(fields)
        answer = Page(
            self.http.post(page.path, data=data, files=file and {"file": file}, follow_redirects=True)
        )
        assert answer.status == status, answer.text
        return answer

    def check(self, path, fields=(), file=None, status=200):
        """Fills a form in, and gives the confirmation."""
        return self.submit(self.open(path), fields, file, status)

    def confirm(self, page):
        assert "Nothing has changed yet" in page.text
        return self.submit(page, {"step": "confirm"})

    def do(self, path, fields=(), file=None):
        return self.confirm(self.check(path, fields, file))


class Site:
    """The real server, on a desk's market. `site.as_(holder)` signs in.

    The processors work beside the requests. So that a test sees what came of one, each waits for them.
    """

    def __init__(self, desk):
        self.desk, self._opened = desk, ExitStack()
        self.grant("olga", "operator")
        self.url = self._opened.enter_context(served(desk.platform))
        self._hooks = {"response": [lambda answer: answer.request.method == "GET" or self.catch_up()]}
        desk.remote.http.event_hooks = self._hooks

    def catch_up(self):
        wait_until_idle(self.desk.platform)

    def grant(self, holder, role, **scope):
        self.desk.keys[holder] = self.desk.remote.post("/keys", {"holder": holder, "role": role, **scope})

    def as_(self, holder=None):
        http = httpx.Client(base_url=self.url, event_hooks=self._hooks, timeout=120, verify=False)
        return Visitor(self._opened.enter_context(http), holder and self.desk.keys[holder]["token"])

    def close(self):
        self._opened.close()


def busy_day(site, clock):
    """Noon is settled and corrected, 13:00 has a held reading, 14:00 has none, and 15:00 is open."""
    desk = site.desk
    desk.join("farm", capacity_mw=3)
    desk.remote.post("/meters", {"id": HOSTILE_METER, "participant": "farm"})
    for buyer in EXAMPLE_BIDS:
        desk.join(buyer)
        desk.remote.post("/participants", {"id": buyer, "name": HOSTILE_NAME if buyer == "a" else "Rival"})
    forecast = {"kind": "discrete", "mwh": [0, 1, 2, 3], "probability": [0.5, 0.25, 0.125, 0.125]}
    desk.market(terms={"generator": "farm", "lot_mwh": 1, "forecast": forecast})
    site.grant("audit", "auditor")
    site.grant("scada", "feed", meters=[HOSTILE_METER])
    auctions = [desk.cleared_example(NOON + hours * HOUR) for hours in range(3)]
    auctions.append(desk.open(NOON + 3 * HOUR))
    desk.bid("b", auctions[3], {"blocks": [{"mwh": 1, "value": 7.654321, "shortfall_cost": 0}]})
    sundays = {"market": "wind", "name": "sundays", "weekdays": ["sun"], "bid": EXAMPLE_BIDS["a"]}
    desk.send("a", standing_bids=[sundays])
    clock.now = NOON + 3 * HOUR
    desk.read(1, meter=HOSTILE_METER)
    clock.advance(minutes=10)
    desk.read(2, meter=HOSTILE_METER, version=2)
    desk.read(2500, NOON + HOUR, meter=HOSTILE_METER)
    desk.remote.post("/statements", {"month": "2030-01", "early": True})
    landed = {"name": f"readings/{HOSTILE_METER}", "filename": HOSTILE_METER, "kind": "readings"}
    desk.remote.post(
        "/inboxes/inbox/files", b"start,value\n2030-01-09T12:00Z,1\n2030-01-09T13:00Z,2\n", **landed
    )
    return auctions


def _bid_by_form(site, market, who, fields):
    typed = {f"bid.{name}": str(text) for name, text in fields.items()}
    assert "1 accepted" in site.as_(who).do(f"/bids/{market}/2030-01-10/enter", typed).text


def exchange_hour(site):
    """A settled hour of the exchange, with a bid of each kind."""
    desk = site.desk
    desk.market("pool", "random-power-exchange", terms={"pricing": "vcg", "price_cap": 500})
    auction = desk.open(market="pool")
    for who, fields in {
        "wind": {"forecast.kind": "samples", "forecast.samples.mwh": "0 2 4"},
        "mill": {"blocks.0.mwh": 4, "blocks.0.value": 60, "blocks.0.shortfall_cost": 40},
        "coal": {"firm.0.mwh": 1, "firm.0.price": 30},
        "gas": {"backup.0.mwh": 1, "backup.0.price": 70},
    }.items():
        desk.join(who, meter=who != "mill", capacity_mw=4)
        _bid_by_form(site, "pool", who, fields)
    desk.close(auction), desk.read(2, meter="wind"), desk.read(1, meter="coal"), desk.read(1, meter="gas")
    return auction


def grid_day(site):
    """A settled day of four periods. The line carries 12 MWh in each, and is full in the last two."""
    desk, start, length = site.desk, NOON - 12 * HOUR, 6 * HOUR
    lines = [{"from": "north", "to": "south", "limit_mw": 2}, {"from": "south", "to": HOSTILE_NAME}]
    terms = {"hours": 6, "price_floor": 0, "price_cap": 500, "network": {"lines": lines}}
    desk.market("day", "uniform-price-day", terms=terms)
    auction, load = desk.open(start, 24 * HOUR, "day"), (5, 8, 15, 15)

    def steps(side, price, quantities):
        return {
            f"steps.{row}.{name}": value
            for row, mwh in enumerate(quantities)
            for name, value in {"period": row + 1, "side": side, "mwh": mwh, "price": price}.items()
        }

    blocks = {
        f"block_orders.{row}.{name}": value
        for row, (id, price) in enumerate([("run", 50), ("dear", 300)])
        for name, value in {"id": id, "side": "sell", "price": price, "mwh": "3=2 4=2"}.items()
    }
    for who, node, fields, metered in [
        ("hydro", "north", steps("sell", 20, [30] * 4), (5, 8, 12, 12)),
        ("peaker", "south", steps("sell", 80, [9] * 4), (0, 0, 1, 1)),
        ("plant", "south", blocks, (0, 0, 2, 2)),
        ("town", "south", steps("buy", 200, load), load),
    ]:
        desk.join(who, meter=True, node=node)
        _bid_by_form(site, "day", who, fields)
        for place, mwh in enumerate(metered):
            desk.read(mwh, start + place * length, length, who)
    desk.close(auction)
    desk.feed(prices=[{"market": "day", "start": start, "end": start + 24 * HOUR, "price": 45}])
    return auction
