"""Every route against every role. A new route fails here until it is given a row in `roles/`."""

import tomllib
from pathlib import Path

import pytest

from tests.support.market import HOUR, NOON, block, embedded_desk
from tests.support.serving import client_for
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.web.app import create_app

KEYED = {"operator", "auditor", "participant", "feed"}
OPEN = KEYED | {"nobody", "revoked"}
ALLOWED = {
    route: {"anyone": OPEN, "any key": KEYED}[roles] if isinstance(roles, str) else set(roles)
    for file in sorted(Path(__file__).with_name("roles").glob("*.toml"))
    for route, roles in tomllib.loads(file.read_text()).items()
}


class Served:
    def __init__(self, desk, http):
        desk.wind_market()
        self.desk, self.http = desk, http
        self.settled, self.open = desk.cleared_example(), desk.open(NOON + HOUR)
        desk.read(1)
        desk.bid("b", self.open, block(77.77))
        desk.remote.post("/meters", {"id": "other", "participant": "b"})
        grants = [{"role": "operator"}, {"role": "auditor"}, {"role": "feed", "meters": ["farm"]}]
        self.keys = {g["role"]: desk.remote.post("/keys", g | {"holder": g["role"]}) for g in grants}
        self.keys["participant"] = desk.keys["a"]
        self.keys["revoked"] = desk.remote.post("/keys", {"holder": "gone", "role": "operator"})
        desk.remote.call("DELETE", f"/keys/{self.keys['revoked']['id']}")

    def as_(self, role):
        return Remote(self.http, self.keys[role]["token"])


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with (
        embedded_desk(tmp_path_factory.mktemp("roles")) as desk,
        client_for(create_app(desk.platform)) as http,
    ):
        yield Served(desk, http)


def test_every_route_has_a_row():
    paths = create_app(None).openapi()["paths"]
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == set(ALLOWED)


@pytest.mark.parametrize("route", ALLOWED)
def test_a_route_admits_its_roles_and_no_other(served, route):
    method, path = route.split()
    for name, value in {"auction": served.settled, "participant": "a", "topic": "bids"}.items():
        path = path.replace(f"{{{name}}}", value)
    path = path.replace("{", "").replace("}", "").replace("/events", "/events?wait_seconds=0")
    statuses = {}
    for role in OPEN:
        headers = {"Authorization": f"Bearer {served.keys[role]['token']}"} if role in served.keys else {}
        statuses[role] = served.http.request(method, path, content=b"{}", headers=headers).status_code
    assert {role for role, status in statuses.items() if status not in (401, 403)} == ALLOWED[route]
    assert max(statuses.values()) < 500
    assert statuses["nobody"] == statuses["revoked"] == (200 if ALLOWED[route] is OPEN else 401)


def test_a_participant_sees_only_its_own_part(served):
    a = served.as_("participant")
    detail = a.get(f"/auctions/{served.settled}")
    assert (list(detail["participants"]), detail["objective"]) == (["a"], None)
    assert [each["participant"] for each in a.get(f"/auctions/{served.settled}/bids")] == ["a"]
    assert [each["id"] for each in a.get("/participants")] == ["a"]
    assert [each["account"] for each in a.get("/ledger/balances")] == ["a"]
    assert {each["participant"] for each in a.get("/ledger/entries", auction=served.settled)["entries"]} == {
        "a"
    }
    assert a.get("/meters") == []
    for path, query in (
        ("/ledger/entries", {"participant": "b"}),
        ("/ledger/balances", {"participant": "b"}),
        ("/readings", {"meter": "other"}),
    ):
        with pytest.raises(Refusal, match="only its own"):
            a.get(path, **query)


def test_nobody_reads_anothers_bid_before_the_gate(served):
    paths = [
        route[4:]
        .replace("{auction}", served.open)
        .replace("{participant}", "b")
        .replace("/events", "/events?wait_seconds=0")
        for route in ALLOWED
        if "GET" in route
    ]
    for role in KEYED:
        headers = {"Authorization": f"Bearer {served.keys[role]['token']}"}
        assert [path for path in paths if "77.77," in served.http.get(path, headers=headers).text] == []
    assert "77.77," in served.desk.as_("b").request("GET", f"/auctions/{served.open}/bids").text


def test_a_feed_writes_only_its_own_meters_and_only_an_operator_calls_reserve(served):
    span = {"start": NOON + 5 * HOUR, "end": NOON + 6 * HOUR}
    message = {
        "id": "m",
        "readings": [span | {"meter": meter, "value": 1, "unit": "MWh"} for meter in ("farm", "other")],
        "prices": [span | {"market": "wind", "price": 1}],
        "calls": [{"auction": served.open, "called_mwh": {}}],
    }
    receipt = served.as_("feed").post("/readings", message)
    assert receipt["counts"] == {"accepted": 1, "refused": 3}
    assert {item["code"] for item in receipt["items"]} == {"forbidden"}


@pytest.mark.parametrize(
    ("role", "topic"),
    [("operator", "bids"), ("feed", "bids"), ("participant", "readings"), ("auditor", "readings")],
)
def test_roles_hold_on_the_topics_too(served, role, topic):
    from tests.support.records import signed

    reading = {"meter": "farm", "start": NOON, "end": NOON + HOUR, "value": 3, "unit": "MWh", "version": 2}
    item = {"auction": served.open, "bid": block(3)} if topic == "bids" else reading
    served.desk.platform.transport.publish(signed(served.keys[role], {"id": "k", topic: [item]}, topic))
    assert served.as_(role).get(f"/receipts/{topic}/k")["items"][0]["code"] == "forbidden"
