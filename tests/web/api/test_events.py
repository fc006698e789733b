"""The stream of one's own events, and waiting for receipts, on a served embedded market."""

import asyncio
import json
import threading
from contextlib import ExitStack
from decimal import Decimal

import httpx
import pytest
from sqlalchemy import event

from tests.support.market import HOUR, NOON, block, eventually
from tests.support.serving import client_for, served
from tests.support.streams import events_in
from twosettle.runtime import watching
from twosettle.runtime.retention import Pruner
from twosettle.web.app import create_app


def backlog(desk, holder, after=0):
    headers = bearer(desk, holder) | {"Last-Event-ID": str(after)}
    with client_for(create_app(desk.platform)) as http:
        answer = http.get("/v1/events?wait_seconds=0", headers=headers).raise_for_status()
    return list(events_in(answer.iter_lines()))


def bearer(desk, holder):
    return {"Authorization": f"Bearer {desk.keys[holder]['token']}"}


def test_each_holder_hears_of_its_own_part_and_of_nobody_elses(desk):
    desk.wind_market(buyers="abcd")
    auction = desk.cleared_example()
    desk.read(0)
    desk.read(2, version=2)
    heard = {holder: backlog(desk, holder) for holder in ("a", "c", "d", "farm")}

    assert [each.kind for each in heard["a"]] == ["receipt", "award", "settlement", "settlement"]
    receipt, award, first, second = (each.data for each in heard["a"])
    assert (receipt["sender"], receipt["items"][0]["auction"]) == ("a", auction)
    assert (award["auction"], Decimal(award["award"]), Decimal(award["day_ahead"])) == (
        auction,
        1,
        Decimal("-0.40625"),
    )
    assert [(each["version"], Decimal(each["delivered"])) for each in (first, second)] == [(1, 0), (2, 1)]
    assert Decimal(heard["c"][1].data["award"]) == 0
    assert heard["d"] == []
    for holder in ("a", "c", "farm"):
        latest = {each.kind: each.data for each in heard[holder]}
        paid = Decimal(latest["award"]["day_ahead"]) + Decimal(latest["settlement"]["real_time"])
        assert paid == desk.balances().get(holder, 0)
        assert '"b"' not in json.dumps(list(latest.values()))


@pytest.mark.parametrize("bound", ["_PAGE_NOTICES", "_PAGE_CHARACTERS"])
def test_going_on_from_any_event_gives_exactly_those_after_it(desk, monkeypatch, bound):
    monkeypatch.setattr(f"twosettle.views.own_events.{bound}", 2)
    desk.wind_market(buyers="abcd")
    for hours in range(3):
        desk.cleared_example(NOON + hours * HOUR)
        desk.close(desk.open(NOON + (hours + 10) * HOUR))
        desk.read(1, NOON + hours * HOUR)
    events = backlog(desk, "a")
    assert [each.kind for each in events] == ["receipt", "award", "settlement"] * 3
    for index, each in enumerate(events):
        assert backlog(desk, "a", each.id) == events[index + 1 :]


def test_a_statement_is_told_to_its_holder(desk):
    desk.wind_market()
    desk.cleared_example()
    desk.read(1)
    desk.remote.post("/statements", {"month": "2030-01", "early": True})
    (statement,) = [each.data for each in backlog(desk, "a") if each.kind == "statement"]
    assert desk.as_("a").get(f"/statements/{statement['id']}")["participant"] == "a"


def test_an_id_from_before_what_is_kept_is_refused_and_never_passed_over(desk, clock):
    desk.wind_market()
    auction = desk.open()
    for revision in (1, 2, 3):
        desk.bid("a", auction, block(revision), revision)
    first, _, third = backlog(desk, "a")
    clock.advance(days=8)
    desk.bid("a", auction, block(4), 4)
    list(Pruner(desk.platform.store).steps())
    with pytest.raises(httpx.HTTPStatusError, match="409"):
        backlog(desk, "a", first.id)
    assert [each.data["items"][0]["revision"] for each in backlog(desk, "a", third.id)] == [4]


def test_a_stream_is_live_is_capped_and_ends_with_its_key(desk, monkeypatch):
    monkeypatch.setattr(watching, "MOST_STREAMS", 2)
    desk.wind_market()
    desk.bid("a", desk.open(NOON + HOUR), block(1))
    with served(desk.platform) as url, httpx.Client(base_url=url, timeout=120) as http, ExitStack() as others:

        def stream(holder):
            return http.stream("GET", "/v1/events", headers=bearer(desk, holder))

        def status(holder):
            with stream(holder) as response:
                return response.status_code

        with stream("a") as response:
            assert response.headers["content-type"].startswith("text/event-stream")
            others.enter_context(stream("a"))
            assert (status("a"), status("b")) == (429, 200)
            others.close()
            eventually(lambda: status("a") == 200)

            events, auction = events_in(response.iter_lines()), desk.cleared_example()
            assert next(events).data["items"][0]["auction"] == auction
            assert next(events).kind == "award"
            desk.remote.call("DELETE", f"/keys/{desk.keys['a']['id']}")
            desk.read(1)
            assert list(events) == []


def test_waiting_costs_no_query_and_is_capped_for_each_holder(desk, monkeypatch):
    monkeypatch.setattr(watching, "MOST_WAITING_REQUESTS", 20)
    desk.wind_market()
    auction, looks, polls = desk.open(), [], []

    @event.listens_for(desk.platform.store.engine, "before_cursor_execute")
    def count(_connection, _cursor, statement, *_):
        if threading.current_thread().name == "watcher":
            polls.append(statement)
        elif "FROM intake_receipts" in statement:
            looks.append(statement)

    async def wait_and_send(url):
        async with httpx.AsyncClient(base_url=url, timeout=120, trust_env=False) as http:
            ask = lambda: http.get("/v1/receipts/bids/m?wait_seconds=60", headers=bearer(desk, "a"))  # noqa: E731
            requests = [asyncio.create_task(ask()) for _ in range(25)]
            await asyncio.to_thread(eventually, lambda: sum(each.done() for each in requests) == 5)
            since = len(polls)
            await asyncio.to_thread(eventually, lambda: len(polls) > since + 30)
            # Each looks before it waits, as it begins to, and at the watcher's first round.
            assert len(looks) <= 3 * 25
            for holder in "ba":
                message = {"id": "m", "bids": [{"auction": auction, "bid": block(3)}]}
                sent = await http.post("/v1/bids", json=message, headers=bearer(desk, holder))
                assert sent.status_code == (200 if holder == "b" else 202) or sent.json()["counts"]
            return sorted(each.status_code for each in await asyncio.gather(*requests))

    with served(desk.platform) as url:
        assert asyncio.run(wait_and_send(url)) == [200] * 20 + [429] * 5
