import json
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.market import HOUR, NOON, block, embedded_desk
from tests.support.records import append_unread, signed
from twosettle.core.jsontext import read_json
from twosettle.errors import Refusal
from twosettle.events.bids import GateClosed
from twosettle.runtime import parts
from twosettle.runtime.processor import Outgoing


def letters(desk):
    return desk.remote.get("/dead-letters")


def bid_record(desk, name, auction):
    return signed(desk.keys[name], {"id": "m", "bids": [{"auction": auction, "bid": block(3)}]})


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (None, "not_json"),
        (b"", "not_json"),
        (b"\xff\xfe\xfd", "not_json"),
        (b'{"id": "m", "bids": ["\\ud800"]}', "not_json"),
        (b"[" * 100_000, "too_deep"),
        (b'{"id": "m", "id": "n"}', "repeated_field"),
        (b'{"id": "\\u0000"}', "invalid_field"),
        (b"[]", "invalid_field"),
        (b" " * 1_000_001, "too_large"),
    ],
    ids=range(9),
)
def test_a_bad_record_between_two_good_ones_is_dead_lettered_once(tmp_path, value, code):
    with embedded_desk(tmp_path) as desk:
        desk.wind_market("ab")
        auction = desk.open()
        append_unread(
            desk,
            bid_record(desk, "a", auction),
            signed(desk.keys["a"], value),
            bid_record(desk, "b", auction),
        )
    with embedded_desk(tmp_path) as desk:
        desk.close(auction)
        assert list(desk.auction(auction)["participants"]) == ["a", "b"]
        assert [letter["code"] for letter in letters(desk)] == [code]
        assert not any(desk.platform.transport.lag().values())


def test_a_record_without_a_good_signature_changes_nothing(desk):
    desk.wind_market("ab")
    auction = desk.open()
    good = bid_record(desk, "a", auction)
    marker = GateClosed(auctions=[auction], partition=0, partitions=1).model_dump_json().encode()
    cash = b'{"type": "cash_recorded", "id": "x", "participant": "a", "currency": "EUR", "amount": "9"}'
    for record in (
        good._replace(headers={}),
        good._replace(headers=good.headers | {"sender": "b"}),
        good._replace(headers=good.headers | {"sender": "nobody\0"}),
        good._replace(value=good.value + b" "),
        signed(desk.keys["a"] | {"holder": "twosettle"}, marker),
        signed(desk.keys["a"], cash, "payments"),
    ):
        desk.platform.transport.publish(record)
    assert sorted(letter["code"] for letter in letters(desk)) == ["bad_signature"] * 4 + [
        "unknown_sender",
        "unsigned",
    ]
    assert desk.auction(auction)["state"] == "open"
    assert desk.as_("a").get(f"/auctions/{auction}/bids") == desk.entries() == []


def test_a_key_is_judged_at_the_time_that_the_broker_took_the_record(desk, clock):
    desk.wind_market("a")
    early, late = desk.open(), desk.open(NOON + HOUR)
    append_unread(desk, bid_record(desk, "a", early))
    clock.advance(seconds=1)
    desk.remote.call("DELETE", f"/keys/{desk.keys['a']['id']}")
    desk.platform.transport.publish(bid_record(desk, "a", late))
    desk.close(early, late)
    assert [list(desk.auction(each)["participants"]) for each in (early, late)] == [["a"], []]
    assert [letter["code"] for letter in letters(desk)] == ["revoked_key"]


def test_a_key_that_was_revoked_many_keys_ago_is_still_named(desk, clock):
    desk.wind_market("a")
    auction, key = desk.open(), desk.keys["a"]
    for _ in range(8):
        desk.remote.call("DELETE", f"/keys/{key['id']}")
        clock.advance(seconds=1)
        key = desk.remote.post("/keys", {"holder": "a", "role": "participant"})
    desk.platform.transport.publish(bid_record(desk, "a", auction))
    assert [letter["code"] for letter in letters(desk)] == ["revoked_key"]


def test_a_record_that_breaks_the_handler_is_set_aside_and_can_be_sent_again(desk, monkeypatch):
    from twosettle.processors.intake import checks

    desk.wind_market()
    auction = desk.open()
    real = checks.read_bid
    with monkeypatch.context() as patch:
        patch.setattr(
            checks, "read_bid", lambda m, t, data: 1 / 0 if data["participant"] == "b" else real(m, t, data)
        )
        append_unread(desk, *(bid_record(desk, name, auction) for name in "abc"))
        desk.platform.transport.drain()
    (letter,) = letters(desk)
    assert letter["code"] == "handler_failed"
    desk.remote.post(f"/dead-letters/{letter['id']}/resending")
    desk.close(auction)
    assert list(desk.auction(auction)["participants"]) == ["a", "b", "c"]
    assert letters(desk)[0]["resent_at"]


def test_a_broken_store_is_never_taken_for_a_bad_record(desk):
    from sqlalchemy import text
    from sqlalchemy.exc import OperationalError

    desk.wind_market("a")
    auction = desk.open()
    append_unread(desk, bid_record(desk, "a", auction))
    with desk.platform.store.write() as tx:
        tx.write(text("ALTER TABLE intake_bids RENAME TO away"))
    with pytest.raises(OperationalError):
        desk.platform.transport.drain()
    with desk.platform.store.write() as tx:
        tx.write(text("ALTER TABLE away RENAME TO intake_bids"))
    desk.close(auction)
    assert (list(desk.auction(auction)["participants"]), letters(desk)) == (["a"], [])


def test_no_part_outgrows_a_record_whatever_the_text():
    whole = json.dumps(['"\\😀' * 300_000], ensure_ascii=False).encode()
    pieces = parts.split(whole)
    assert max(map(len, pieces)) < 1_000_000
    assert "".join(json.loads(piece)["text"] for piece in pieces).encode() == whole


LEAVES = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.just("1e-999999999")
)
ANY_JSON = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=4), inner), max_leaves=4
)


@st.composite
def damaged(draw, value):
    """`value`, with one thing somewhere inside it replaced."""
    if not isinstance(value, dict | list) or draw(st.integers(0, 7)) == 7:
        return draw(ANY_JSON)
    copy = value.copy()
    place = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    copy[place] = draw(damaged(value[place]))
    return copy


def test_any_damaged_message_gets_a_receipt(desk):
    desk.wind_market("a")
    auction = desk.open()
    hour = {"start": NOON.isoformat(), "end": (NOON + HOUR).isoformat(), "version": 1}
    quantiles = {"kind": "quantiles", "probability": [0.5], "mwh": [1], "capacity_mwh": 2}
    feed = desk.remote.post("/keys", {"holder": "boss", "role": "operator"})
    samples = [
        (desk.keys["a"], "bids", {"bids": [{"auction": auction, "revision": 1, "bid": block(3)}]}),
        (desk.keys["farm"], "bids", {"forecasts": [{"auction": auction, "forecast": quantiles}]}),
        (feed, "readings", {"readings": [hour | {"meter": "farm", "value": 1, "unit": "MW"}]}),
        (feed, "readings", {"prices": [hour | {"market": "wind", "price": 1}]}),
        (feed, "readings", {"calls": [{"auction": auction, "called_mwh": {"a": 1}}]}),
    ]
    records = []

    @settings(
        max_examples=1_500,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.data())
    def collect(data):
        key, topic, message = data.draw(st.sampled_from(samples))
        ((name, items),) = message.items()
        value = json.dumps({"id": str(len(records)), name: data.draw(damaged(items))}).encode()
        records.append(signed(key, value, topic))

    collect()
    append_unread(desk, *records)
    desk.platform.transport.drain()
    assert len(records) > 1_000
    assert letters(desk) == []


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.binary(max_size=30) | st.text('[]{}",:\\u0d8 ', max_size=60).map(str.encode))
def test_any_bytes_are_json_or_refused(data):
    with suppress(Refusal):
        assert json.dumps(read_json(data)) == json.dumps(json.loads(data))


def test_an_outside_record_on_an_internal_topic_is_dead_lettered_by_each_reader(desk):
    desk.platform.transport.publish(Outgoing("awards", None, {}))
    assert sorted(letter["processor"] for letter in letters(desk)) == ["dispatch", "ledger", "settlement"]
