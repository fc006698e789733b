"""An agent bids, forecasts and reads for a participant, for as long as its mandate holds and no further."""

import json
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import text

from tests.support.market import FORECAST, HOUR, NOON, block
from tests.support.portfolio import Pool
from tests.support.records import append_unread, pass_time, signed
from tests.web.console.support import Site
from twosettle.client.proof import Keys, check_document
from twosettle.core.ed25519 import read_public_key
from twosettle.core.proofs import claim
from twosettle.errors import Refusal
from twosettle.operations.catalogue import endpoints
from twosettle.operations.executor.definitions import Operation
from twosettle.runtime.platform_key import platform_key


@pytest.fixture
def office(desk):
    """The agent of `a` and `b`, but not of `c`."""
    desk.wind_market()
    desk.keys["office"] = desk.remote.post("/keys", {"holder": "office", "role": "agent"})
    desk.remote.post("/mandates", {"agent": "office", "participants": ["a", "b"]})
    return desk.as_("office")


def bid_for(desk, participant, auction, bid, revision=1, sender="office"):
    item = {"auction": auction, "bid": bid, "revision": revision}
    return desk.send(sender, on_behalf_of=participant, bids=[item])


def codes(receipt):
    return [item.get("code", item["status"]) for item in receipt["items"]]


def end(desk, by="a"):
    return desk.as_(by).order("POST", "/mandate-endings", {"agent": "office", "participants": ["a"]})


def findings(desk):
    return [each["finding"] for each in desk.remote.get("/audit")["findings"]]


def test_an_agents_bid_is_the_participants_and_the_receipt_and_proof_name_both(desk, office, clock):
    auction = desk.open()
    receipt = bid_for(desk, "a", auction, block(3, -1))
    (mandate,) = desk.as_("a").get("/mandates")
    assert (receipt["sender"], receipt["on_behalf_of"], receipt["mandate"]) == ("office", "a", mandate["id"])
    assert desk.as_("a").get(f"/receipts/bids/{receipt['id']}") == receipt
    with pytest.raises(Refusal, match="no receipt"):
        desk.as_("b").get(f"/receipts/bids/{receipt['id']}")
    assert [(b["participant"], b["agent"]) for b in desk.as_("a").get(f"/auctions/{auction}/bids")] == [
        ("a", "office")
    ]
    clock.advance(seconds=1)
    end(desk)
    desk.close(auction)
    desk.read(1)
    assert list(desk.auction(auction)["participants"]) == ["a"] and findings(desk) == []

    keys = Keys([read_public_key(desk.remote.get("/public-keys")[0]["public_key"], "")])
    proof = desk.as_("a").get(f"/auctions/{auction}/proof")
    checks = check_document(proof, keys)
    assert False not in [each.holds for each in checks]
    assert any(each.holds and each.text.startswith("office sent it for a at") for each in checks)
    for forged in ({"on_behalf_of": "b"}, {"mandate": "other"}, {"on_behalf_of": None, "mandate": None}):
        assert not check_document(receipt | forged, keys)[0].holds
    for change in ({"until": receipt["received_at"]}, {"agent": "other"}, {"participant": "b"}):
        content = json.loads(proof["content"])
        content["bid"]["message"]["mandate"] |= change
        with desk.platform.store.read() as tx:
            signature = platform_key(tx).sign(claim("proof", json.dumps(content)))
        checks = check_document({"content": json.dumps(content), "signature": signature}, keys)
        assert [each.text[:14] for each in checks if each.holds is False] == ["office sent it"]


@pytest.mark.parametrize(
    ("edit", "finding"),
    [
        ("UPDATE registry_mandates SET since = since + 1", "office had no mandate for a"),
        ("DELETE FROM registry_mandates", "office had no mandate for a"),
        ("UPDATE intake_bids SET participant = 'b'", "is not what was signed"),
        ("UPDATE intake_bids SET agent = NULL", "no signed message stands behind"),
    ],
)
def test_the_audit_holds_each_bid_against_its_mandate(desk, office, edit, finding):
    bid_for(desk, "a", desk.open(), block(3))
    with desk.platform.store.write() as tx:
        tx.write(text(edit))
    assert any(finding in each for each in findings(desk))


def test_without_a_mandate_a_sender_learns_nothing_of_the_participant(desk, office):
    auction = desk.open()
    desk.bid("c", auction, block(5), revision=7)
    for sender, name in (("office", "c"), ("office", "nobody"), ("a", "c")):
        receipt = bid_for(desk, name, auction, block(1), sender=sender)
        assert receipt["items"][0]["reason"] == f"{sender} has no mandate for {name!r}"
        assert "mandate" not in receipt
        with pytest.raises(Refusal, match="no receipt"):
            desk.as_("c").get(f"/receipts/bids/{receipt['id']}")
    assert codes(desk.send("office", bids=[{"auction": auction, "bid": block(1)}])) == ["forbidden"]
    assert codes(bid_for(desk, ["a"], auction, block(1))) == ["invalid_field"]
    assert codes(bid_for(desk, "a", auction, block(1) | {"participant": "b"})) == ["forbidden"]
    assert codes(bid_for(desk, "a", auction, block(1), sender="a")) == ["accepted"]


def test_a_mandate_ends_by_the_brokers_time_however_late_intake_reads(desk, office, clock):
    auction = desk.open()

    def record(name, revision):
        items = [{"auction": auction, "bid": block(revision), "revision": revision}]
        return signed(desk.keys["office"], {"id": name, "on_behalf_of": "a", "bids": items})

    append_unread(desk, record("before", 1))
    clock.advance(seconds=1)
    assert end(desk)["changed"] and not end(desk)["changed"]
    append_unread(desk, record("after", 2), record("before", 1))
    desk.platform.transport.drain()
    assert codes(office.get("/receipts/bids/before")) == ["accepted"]
    assert "ended at" in office.get("/receipts/bids/after")["items"][0]["reason"]
    with pytest.raises(Refusal, match="ended at"):
        office.on_behalf_of("a").get("/ledger/balances")
    # A refused record stays refused if someone sends it again under a later mandate.
    clock.advance(seconds=1)
    desk.as_("a").post("/mandates", {"agent": "office"})
    desk.platform.transport.publish(record("after", 2))
    assert [each["revision"] for each in desk.as_("a").get(f"/auctions/{auction}/bids")] == [1]


def test_a_broker_whose_clock_is_ahead_leaves_no_bid_outside_its_mandate(desk, office, clock):
    auction = desk.open()
    clock.advance(seconds=2)
    bid_for(desk, "a", auction, block(3))
    clock.advance(seconds=-1)
    end(desk)
    with pytest.raises(Refusal, match="ended at"):
        office.on_behalf_of("a").get("/credit")
    assert findings(desk) == []


def test_credit_and_suspension_are_the_participants(desk, office):
    desk.remote.call("PATCH", "/participants/a", {"credit_limit": "5"})
    first, second = (desk.open(start, terms={"price_cap": 4}) for start in (NOON, NOON + HOUR))
    assert desk.bid("a", first, block(4))["status"] == "accepted"
    assert codes(bid_for(desk, "a", second, block(4))) == ["credit_limit"]
    assert codes(bid_for(desk, "b", second, block(4))) == ["accepted"]
    desk.remote.post("/participants/b/suspension", {"reason": "Unpaid"})
    assert codes(bid_for(desk, "b", first, block(4))) == ["suspended"]


def test_an_agent_leaves_nothing_behind_that_outlasts_its_mandate(desk, office, clock):
    early, late = desk.open(gate=clock.now + HOUR), desk.open(NOON + HOUR, gate=clock.now + 2 * HOUR)
    for name in "ab":
        desk.send("office", on_behalf_of=name, standing_bids=[{"market": "wind", "bid": block(3)}])
    assert codes(bid_for(desk, "a", late, block(1), revision=2**53 - 1)) == ["invalid_field"]
    pass_time(desk, clock, minutes=61)
    assert "standing bids that office placed in wind" in end(desk)["warnings"][0]
    pass_time(desk, clock, hours=1)
    assert list(desk.auction(early)["participants"]) == ["a", "b"]
    assert list(desk.auction(late)["participants"]) == ["b"]
    assert desk.auction(late)["set_aside"]["a"]["code"] == "no_mandate"
    assert findings(desk) == []
    keys = Keys([read_public_key(desk.remote.get("/public-keys")[0]["public_key"], "")])
    proof = office.on_behalf_of("b").get(f"/auctions/{late}/proof")
    assert False not in [each.holds for each in check_document(proof, keys)]


def test_an_agent_changes_nothing_in_the_participants_name(desk, office, clock):
    acting = office.on_behalf_of("a")
    assert [each["holder"] for each in acting.get("/keys")] == ["office"]
    for method, path in (
        ("POST", f"/keys/{desk.keys['a']['id']}/rotation"),
        ("DELETE", "/keys/" + desk.keys["a"]["id"]),
    ):
        with pytest.raises(Refusal, match="no such key"):
            acting.call(method, path)
    rotated = acting.post(f"/keys/{desk.keys['office']['id']}/rotation")
    assert (rotated["holder"], rotated["role"]) == ("office", "agent")
    for remote in (office, acting):
        for path, order in (("/mandates", {"agent": "office", "participants": ["a"]}), ("/keys", {})):
            with pytest.raises(Refusal) as refused:
                remote.post(path, order)
            assert refused.value.code == "forbidden"
    open_to_agents = {
        each.name
        for _, each in endpoints()
        if isinstance(each, Operation) and ("agent" in each.roles or each.under_mandate)
    }
    own = {"rotate key", "revoke key", "save profile", "delete profile", "end mandates"}
    assert open_to_agents == own | {"report faults", "dismiss file", "forecast members"}


def test_a_participant_has_the_last_word_on_its_agents(desk, office, clock):
    everyone = {"agent": "office", "all": True}
    end(desk)
    clock.advance(seconds=1)
    with pytest.raises(Refusal, match="only a can renew it"):
        desk.remote.post("/mandates", {"agent": "office", "participants": ["a"]})
    assert [each["participant"] for each in desk.remote.post("/mandates", everyone)] == ["b", "c", "farm"]
    with pytest.raises(Refusal, match="only its own"):
        desk.as_("a").post("/mandate-endings", {"agent": "office", "participants": ["b"]})
    with pytest.raises(Refusal, match="b is no agent"):
        desk.as_("a").post("/mandates", {"agent": "b"})
    desk.as_("b").post("/mandates", {"agent": "office", "until": clock.now + HOUR})
    assert not desk.remote.order("POST", "/mandates", everyone)["changed"]
    clock.now += HOUR - timedelta(microseconds=1)
    assert office.on_behalf_of("b").get("/participants")[0]["id"] == "b"
    clock.advance(microseconds=1)
    assert {m["participant"] for m in office.get("/mandates") if m["in_force"]} == {"c", "farm"}
    assert len(office.post("/mandate-endings", everyone)) == 2
    logged = [(each["actor"], *each["steps"]) for each in desk.remote.get("/actions")]
    assert ("a", "end the mandate of office for a") in logged


def test_one_file_holds_the_bids_of_all_and_one_without_a_mandate_spoils_no_other(desk, office):
    first, second = desk.open(), desk.open(NOON + HOUR)
    desk.bid("a", first, block(9), revision=4)
    desk.bid("c", first, block(77.77))
    rows = [f"{name},2030-01-10T{hour}:00Z,1,{hour},0" for hour in (12, 13) for name in "abc"]
    file = "\n".join(["participant,start,mwh,value,shortfall_cost", *rows, ""]).encode()
    assert "77.77" not in json.dumps(office.post("/uploads/bids", file, market="wind", preview=True))
    answer = office.post("/uploads/bids", file, market="wind")
    assert answer["counts"] == {"accepted": 4, "refused": 2}
    assert answer["problems"][0] == f"c {first}: refused: on_behalf_of: office has no mandate for 'c'"
    assert office.post("/uploads/bids", file, market="wind")["counts"] == {"unchanged": 4, "refused": 2}
    revisions = office.on_behalf_of("a").get("/revisions")
    assert {each["auction"]: each["revision"] for each in revisions} == {first: 5, second: 1}
    nameless = b"mwh,value,shortfall_cost\n1,2,0\n"
    with pytest.raises(Refusal, match="does not say whose"):
        office.post("/uploads/bids", nameless, market="wind")
    assert office.on_behalf_of("b").post("/uploads/bids", nameless, market="wind")["counts"] == {
        "accepted": 2
    }


def test_an_operator_can_be_an_agent_but_only_by_a_mandate(desk, office):
    auction, acting = desk.open(), desk.remote.on_behalf_of("farm")
    order = {"forecasts": [{"auction": auction, "forecast": FORECAST}]}
    with pytest.raises(Refusal, match="has no mandate"):
        acting.call("PUT", "/bids", order)
    desk.remote.post("/mandates", {"agent": "local-operator", "participants": ["farm"]})
    assert acting.call("PUT", "/bids", order)["counts"] == {"accepted": 1}
    with pytest.raises(Refusal, match="it must be farm"):
        acting.post("/bids", {"id": "m", "on_behalf_of": "a", **order})
    assert findings(desk) == []


def test_an_agent_forecasts_only_its_own_members_of_a_portfolio(desk):
    Pool(desk).join("hill", "coast")
    office = desk.remote.acting_as(desk.remote.post("/keys", {"holder": "office", "role": "agent"})["token"])

    def forecast(remote, meter, mwh):
        file = f"meter,start,end,MWh\n{meter},2030-01-10T12:00Z,2030-01-10T13:00Z,{mwh}\n"
        return remote.order("POST", "/uploads/member-forecasts", file.encode(), market="pool")

    with pytest.raises(Refusal, match="no meter of a member that this key may forecast"):
        forecast(office, "hill", 1)
    desk.remote.post("/mandates", {"agent": "office", "participants": ["hill"]})
    assert forecast(office, "hill", 1)["changed"]
    assert forecast(office.on_behalf_of("hill"), "hill", 2)["changed"]
    assert desk.remote.get("/actions")[-1]["actor"] == "office for hill"
    for remote in (office, office.on_behalf_of("hill")):
        with pytest.raises(Refusal, match="no meter of a member that this key may forecast"):
            forecast(remote, "coast", 1)


def test_in_the_console_an_agent_chooses_whom_it_acts_for(desk, office):
    auction, form = desk.open(), "/bids/wind/2030-01-10/enter"
    typed = {"bid.blocks.0.mwh": "1", "bid.blocks.0.value": "3", "bid.blocks.0.shortfall_cost": "0"}
    with closing(Site(desk)) as site:
        visitor = site.as_("office")
        assert "Act for a" in visitor.open("/mandates").text
        visitor.open("/ledger", 403)
        assert visitor.post("/act-for", participant="c").status_code == 403
        visitor.post("/act-for", participant="a")
        assert "from office on behalf of a" in visitor.do(form, typed).text
        checked_for_a = visitor.check(form, typed | {"bid.blocks.0.value": "4"})
        visitor.post("/act-for", participant="b")
        visitor.submit(checked_for_a, {"step": "confirm"}, status=403)
        assert desk.as_("b").get(f"/auctions/{auction}/bids") == []
        file = ("bids.csv", b"participant,mwh,value,shortfall_cost\na,1,5,0\nb,1,6,0\n")
        visitor.post("/act-for", participant="")
        assert "Send 2 bids" in visitor.do("/upload/bids", {"market": "wind"}, file).text
        visitor.post("/act-for", participant="b")
        visitor.open("/ledger")
        site.as_("b").do("/tasks/end-mandate?agent=office&participants=b")
        visitor.open("/ledger", 403)
