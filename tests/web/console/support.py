"""A signed-in HTTP client, and a market with something on every page."""

import re
from html.parser import HTMLParser

from tests.support.market import EXAMPLE_BIDS, HOUR, NOON
from twosettle.web.app import create_app
from twosettle.web.in_process import client_for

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
        self.feed(response.text)
        self.text = re.sub(r"\s+", " ", "".join(self._texts))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._texts.append(" " * (tag in ("td", "th", "dt", "dd")))

    def handle_data(self, data):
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


class Site:
    """The console of a desk's market. `site.as_(holder)` signs in."""

    def __init__(self, desk):
        self.desk, self.app, self._clients = desk, create_app(desk.platform), []
        self.grant("olga", "operator")

    def grant(self, holder, role, **scope):
        self.desk.keys[holder] = self.desk.remote.post("/keys", {"holder": holder, "role": role, **scope})

    def as_(self, holder=None):
        self._clients.append(client_for(self.app))
        return Visitor(self._clients[-1], holder and self.desk.keys[holder]["token"])

    def close(self):
        for client in self._clients:
            client.close()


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
    clock.now = NOON + 3 * HOUR
    desk.read(1, meter=HOSTILE_METER)
    clock.advance(minutes=10)
    desk.read(2, meter=HOSTILE_METER, version=2)
    desk.read(2500, NOON + HOUR, meter=HOSTILE_METER)
    desk.remote.post("/statements", {"month": "2030-01", "early": True})
    return auctions
