import json

import pytest

from tests.support.market import HOUR, NOON, block
from tests.support.serving import client_for
from twosettle.errors import Refusal
from twosettle.web.app import create_app


def test_a_rotated_key_stands_only_through_its_overlap(desk, clock):
    desk.join("a")
    new = desk.remote.post(f"/keys/{desk.keys['a']['id']}/rotation", overlap_seconds=60)
    assert desk.as_("a").get("/participants") == desk.remote.acting_as(new["token"]).get("/participants")
    clock.advance(seconds=60)
    with pytest.raises(Refusal, match="a key in force"):
        desk.as_("a").get("/participants")
    assert desk.remote.acting_as(new["token"]).get("/participants")[0]["id"] == "a"


def test_operators_actions_are_logged_without_secrets(desk):
    desk.wind_market("a")
    desk.close(desk.open())
    logged = desk.remote.get("/actions")
    assert [each["action"] for each in logged][-3:] == ["register market", "open auctions", "close gates"]
    assert {each["actor"] for each in logged} == {"local-operator"}
    shown = json.dumps([logged, desk.remote.get("/keys")])
    assert not [key for key in desk.keys.values() if key["secret"] in shown or key["token"] in shown]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/participants", {"id": "twosettle"}),
        ("/participants", {"id": "local-operator"}),
        ("/keys", {"holder": "a", "role": "operator"}),
        ("/keys", {"holder": "stranger", "role": "participant"}),
    ],
)
def test_a_name_has_one_role(desk, path, body):
    desk.join("a")
    with pytest.raises(Refusal, match=r"platform's own|already has the role|not a registered"):
        desk.remote.post(path, body)


@pytest.mark.parametrize("path", ["/bids", "/participants"])
@pytest.mark.parametrize(
    ("body", "code"),
    [(b" " * 1_000_001, "too_large"), (b"[" * 33 + b"]" * 33, "too_deep"), (b"{", "not_json")],
    ids=range(3),
)
def test_a_body_past_a_limit_is_refused_by_name(desk, path, body, code):
    desk.join("a")
    with pytest.raises(Refusal) as caught:
        (desk.as_("a") if path == "/bids" else desk.remote).post(path, body)
    assert caught.value.code == code


def test_too_many_items_blocks_or_lots_are_refused(desk):
    desk.wind_market("a")
    auction = desk.open()
    assert desk.send("a", bids=[{}] * 10_001)["items"][0]["code"] == "too_large"
    assert desk.bid("a", auction, {"blocks": block(3)["blocks"] * 1_001})["field"] == "bid.blocks"
    with pytest.raises(Refusal, match="lot_mwh"):
        desk.open(NOON + HOUR, terms={"lot_mwh": 1e-9})


def test_a_caller_past_the_rate_limit_is_told_to_wait_and_others_are_not(desk):
    desk.wind_market("ab")
    with client_for(create_app(desk.platform, requests_per_second=0.001)) as http:
        answers = [
            http.get("/v1/markets", headers={"Authorization": f"Bearer {desk.keys[name]['token']}"})
            for name in "aab"
        ]
    assert [answer.status_code for answer in answers] == [200, 429, 200]
    assert answers[1].headers["retry-after"]


@pytest.fixture
def operator(desk):
    """An HTTP client with an operator's token."""
    token = desk.remote.post("/keys", {"holder": "olga", "role": "operator"})["token"]
    with client_for(create_app(desk.platform)) as http:
        http.headers["Authorization"] = f"Bearer {token}"
        yield http


def test_metrics_show_refusals_clearing_time_lag_and_what_waits(desk, operator):
    desk.wind_market()
    desk.bid("a", desk.cleared_example(), block(3))
    text = operator.get("/metrics").text
    assert 'twosettle_auctions_waiting{state="waiting"} 1.0' in text
    assert 'twosettle_lag_records{processor="intake"} 0.0' in text
    assert 'twosettle_refusals_total{code="gate_closed",processor="intake"}' in text
    assert 'twosettle_clearing_seconds_count{mechanism="random-power-vcg"}' in text


@pytest.mark.parametrize("as_form", [False, True])
def test_an_uploaded_file_settles_and_a_second_upload_changes_nothing(desk, operator, as_form):
    desk.wind_market()
    auction = desk.cleared_example()
    content = "Zeit;farm [kW]\n10.01.2030 13:00;1200,5\n10.01.2030 13:30;799,5\n".encode("utf-16")
    body = {"files": {"file": ("wind.csv", content)}} if as_form else {"content": content}
    query = {"timezone": "Europe/Berlin", "date_order": "day-first"}
    answers = [operator.post("/v1/uploads/readings", params=query, **body).json() for _ in range(2)]
    assert [answer.get("counts", answer) for answer in answers] == [{"accepted": 2}, {"unchanged": 2}]
    assert desk.auction(auction)["realisations"][0]["value"] == "1.000000"


def test_a_statement_opens_under_a_policy_that_runs_no_script(desk, operator):
    desk.wind_market(), desk.cleared_example(), desk.read(1)
    desk.remote.post("/statements", {"month": "2030-01", "early": True})
    page = operator.get("/v1/statements/a-EUR-0001/document?format=html")
    assert "default-src 'none'" in page.headers["content-security-policy"]
