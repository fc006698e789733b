"""The console of the real `twosettle serve`, from an empty store, embedded and on Kafka with PostgreSQL."""

import hashlib
import json
import math
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.browser import press, signed_in
from tests.support.cluster import Cluster
from tests.support.market import EXAMPLE_BIDS, HOUR, PAST_NOON, Desk, eventually
from tests.support.serving import served_by_command
from tests.web.console.support import Visitor
from twosettle.web.console.rendering import link
from twosettle.web.console.tasks import TASKS

ON_KAFKA = pytest.param("kafka", marks=pytest.mark.e2e)
WHY = {"reason": "A mistake"}


class Server(NamedTuple):
    url: str
    key: dict
    desk: Desk


@pytest.fixture
def server(request, tmp_path):
    if request.param == "kafka":
        with Cluster(*map(request.getfixturevalue, ("kafka", "postgres")), tmp_path) as cluster:
            cluster.start_all()
            desk = cluster.desk
            yield Server(cluster.url, desk.keys["operator"], desk)
        return
    with served_by_command(tmp_path / "market", tmp_path / "serve.log") as (_, remote):
        key = json.loads((tmp_path / "market" / "operator.key").read_text())
        yield Server(str(remote.http.base_url).rstrip("/"), key, Desk(remote))


class Operator:
    """Takes tasks through form, check and confirm, and remembers which."""

    def __init__(self, http, server):
        self.visitor, self.desk, self.done = Visitor(http, server.key["token"]), server.desk, set()

    def do(self, name, fields=(), /, **subject):
        logged = self.desk.remote.get("/actions")
        page = self.visitor.open(link(f"/tasks/{name}", **subject))
        if "Nothing has changed yet" not in page.text:
            page = self.visitor.submit(page, fields)
        assert self.desk.remote.get("/actions") == logged, name
        result = self.visitor.confirm(page)
        assert self.desk.remote.get("/actions") != logged, name
        assert not re.search(r"\s--[a-z]", page.text + result.text), name
        self.done.add(name)
        return result

    def new_key(self, name, fields=(), /, **subject):
        return json.loads(re.search(r"\{.*\}", self.do(name, fields, **subject).text)[0])

    def linked_reading(self, path, task):
        """The id in the first link to that task on a page, once there is one."""
        pattern = rf"/tasks/{task}\?reading=(\w+)"
        return eventually(lambda: re.search(pattern, self.visitor.open(path).html))[1]


def register(operator):
    do, desk = operator.do, operator.desk
    for name in ("farm", *EXAMPLE_BIDS):
        do("add-participant", {"id": name})
        desk.keys[name] = operator.new_key("issue-key", holder=name)
    do("change-participant", {"capacity_mw": "3"}, participant="farm")
    do("suspend-participant", WHY, participant="c")
    do("resume-participant", participant="c")
    desk.keys["a"] = operator.new_key("rotate-key", key_id=desk.keys["a"]["id"])
    do("revoke-key", key_id=desk.keys["farm"]["id"])
    operator.new_key("issue-key", {"role": "agent"}, holder="office")
    do("give-mandate", {"agent": "office", "participants": "a\nb"})
    do("end-mandate", agent="office", participants="a")
    do("add-meter", {"id": "farm", "participant": "c"})
    do("reassign-meter", {"participant": "farm", "since": "2020-01-01T00:00"} | WHY, meter="farm")
    landed = desk.remote.post("/inboxes/in/files", b"junk", name="a.csv", filename="a.csv", kind="readings")
    do("dismiss-file", file=landed["id"])
    do("change-meter", {"capacity_mw": "3"}, meter="farm")
    wind = {"id": "wind", "currency": "eur", "terms.generator": "farm", "terms.lot_mwh": "1"}
    do("add-market", wind, mechanism="random-power-vcg")
    do("change-market", {"terms.price_cap": "1,000.00"}, market="wind")


def open_period(operator, market, hour=12):
    times = {"auctions.0.start": f"2021-01-10T{hour}:00", "auctions.0.end": f"2021-01-10T{hour + 1}:00"}
    operator.do("open-auction", times, market=market)
    return f"{market}-20210110T{hour}00Z"


def trade(operator):
    """Returns the auction that stands. The other is cancelled."""
    do, desk = operator.do, operator.desk
    noon, later = open_period(operator, "wind"), open_period(operator, "wind", 13)
    forecast = {"terms.forecast.kind": "samples", "terms.forecast.samples.mwh": "1"}
    do("amend-auctions", forecast | WHY, auctions=f"{noon} {later}")
    do("amend-auction", {"terms.price_cap": "500"} | WHY, auction=noon)
    do("amend-days", {"first_day": "2021-01-10", "terms.price_cap": "400"} | WHY, market="wind")
    for name, bid in EXAMPLE_BIDS.items():
        assert desk.bid(name, noon, bid)["status"] == "accepted"
    do("close-gates", auctions=later)
    do("close-days", {"first_day": "2021-01-09", "last_day": "2021-01-10"}, market="wind")
    desk.until(noon, "waiting")
    do("cancel-auction", WHY, auction=later)
    known = {"mwh": "0 1 2 3", "probability": "0.5 0.25 0.125 0.125"}
    forecast = {f"terms.forecast.discrete.{name}": text for name, text in known.items()}
    do("rerun-auction", {"terms.forecast.kind": "discrete"} | forecast | WHY, auction=noon)
    eventually(lambda: desk.balances().get("a") == Decimal("-0.40625"))
    return noon


def meter(operator, auction):
    do, desk = operator.do, operator.desk
    for version, (mwh, task) in enumerate([(2000, "reject-reading"), (30, "accept-reading")], 1):
        desk.read(mwh, PAST_NOON, HOUR, version=version)
        do(task, reading=operator.linked_reading("/waiting", task))
    desk.until(auction, "settled")
    do("strike-reading", WHY, reading=operator.linked_reading("/readings?meter=farm", "strike-reading"))
    desk.read(2, PAST_NOON, HOUR, version=3)
    eventually(lambda: [each["value"] for each in desk.auction(auction)["realisations"]] == ["2.000000"])
    desk.until(auction, "settled")


def bill(operator):
    do, desk = operator.do, operator.desk

    def outstanding():
        return Decimal(desk.remote.get("/statements/a-EUR-0001")["outstanding"])

    do("change-issuer", {"name": "Example Market Ltd"})
    do("change-customer", {"address": "1 Mill Lane"}, participant="a")
    gift = {"id": "gift", "debit": "operator:goodwill", "credit": "a", "amount": "5", "currency": "EUR"}
    do("adjust", gift | WHY)
    eventually(lambda: "operator:goodwill" in desk.balances())
    do("reverse", WHY, id="gift")
    eventually(lambda: "operator:goodwill" not in desk.balances())
    do("issue-statements", {"month": "2021-01"})
    do("record-cash", {"id": "INV 2021/1", "participant": "a", "currency": "EUR", "amount": "0.41"})
    eventually(lambda: desk.balances()["a"] == Decimal("0.00375"))
    do("attach-cash", {"id": "INV 2021/1", "statement": "a-EUR-0001"} | WHY)
    eventually(lambda: outstanding() == 0)
    do("detach-cash", {"id": "INV 2021/1"} | WHY)
    eventually(lambda: outstanding() == Decimal("-0.41"))
    do("cancel-statement", WHY, statement="a-EUR-0001")


def run_other_markets(operator):
    do, desk = operator.do, operator.desk
    lines = [{"from": "north", "to": "south", "limit_mw": 2}]
    desk.market("grid", "uniform-price", terms={"network": {"lines": lines}})
    do("derate-line", {"line": "north-south", "limit_mw": "1"} | WHY, auction=open_period(operator, "grid"))
    salt = "7c1e94d0b35a86f2"
    worth_hash = hashlib.sha256(f"{salt}\n0 0\n10 800\n".encode()).hexdigest()
    desk.market("supply", "contract-vcg", terms={"worth_hash": worth_hash})
    hidden = {"terms.salt": salt, "terms.worth.mwh": "0 10", "terms.worth.amount": "0 800"}
    do("hide-terms", hidden, auction=open_period(operator, "supply"))
    do("open-days", {"first_day": "2021-02-01"}, market="wind")
    do("set-market-state", {"state": "paused"} | WHY, market="wind")


def run_portfolio(operator, server):
    """Tomorrow's, on the real clock, since members trade only until delivery starts."""
    do, desk, visitor = operator.do, operator.desk, operator.visitor
    day, pool = {"first_day": str(datetime.now(UTC).date() + timedelta(days=1))}, {"market": "pool"}
    start, end = (f"{day['first_day']}T{hour}:00" for hour in (12, 13))
    do("add-market", {"id": "pool", "currency": "EUR", "calendar.timezone": "UTC"}, mechanism="portfolio")
    for name in ("hill", "mill"):
        desk.join(name, capacity_mw=9)
        desk.remote.post("/meters", {"id": name, "participant": name, "direction": "net"})
        do("add-member", {"participant": name} | day, **pool)
    do("add-contract", {"member": "hill", "side": "sell", "share": "1", "fixed": "50"} | day, **pool)
    do("remove-contract", day, contract="hill", **pool)
    do("amend-portfolio", {"terms.imbalance": "own"} | day | WHY, **pool)

    def upload(path, text):
        return visitor.check(path, file=("file.csv", text.format(f"{start}Z,{end}Z").encode()))

    checked = upload(
        "/upload/trades?market=pool", "id,start,end,member,side,mwh,price\n7,{},hill,sell,2,60\n"
    )
    assert "120.00" in checked.text and "hill" not in desk.balances()
    visitor.confirm(checked)
    eventually(lambda: desk.balances().get("hill") == 120)
    visitor.confirm(upload("/portfolios/pool/upload/forecasts", "meter,start,end,MWh\nhill,{},3.25\n"))
    assert "1.250" in visitor.open(link("/portfolios/pool", day=day["first_day"], member="hill")).text
    bill = upload("/portfolios/pool/upload/bill", "start,end,imbalance (MWh),amount\n{},1,20\n")
    assert "still waits" in visitor.confirm(bill).text
    visitor.confirm(visitor.open(link("/tasks/cancel-trade", trade="7", **pool)))
    operator.done.add("cancel-trade")
    eventually(lambda: "hill" not in desk.balances())

    def as_member(member, task, fields=(), **subject):
        with httpx.Client(base_url=server.url, timeout=120, verify=False) as http:
            trader = Operator(http, server._replace(key=desk.keys[member]))
            assert f"/tasks/{task}" in trader.visitor.open("/portfolios/pool/trades").html
            trader.do(task, fields, **pool, **subject)
        operator.done |= trader.done

    offer = {"side": "sell", "counterparty": "mill", "start": start, "end": end, "mwh": "1", "price": "40"}
    for trade, task in (("agreed-1", "decline-trade"), ("agreed-2", "accept-trade")):
        as_member("hill", "propose-trade", offer)
        as_member("mill", task, trade=trade)
    eventually(lambda: desk.balances().get("hill") == 40)
    do("annul-trade", WHY, trade="agreed-2", **pool)
    eventually(lambda: "hill" not in desk.balances())
    do("remove-member", day, participant="mill", **pool)


@pytest.mark.parametrize("server", ["embedded", ON_KAFKA], indirect=True)
def test_every_task_goes_through_form_check_and_confirm(server):
    with httpx.Client(base_url=server.url, timeout=120, verify=False) as http:
        operator = Operator(http, server)
        register(operator)
        meter(operator, trade(operator))
        bill(operator)
        run_other_markets(operator)
        run_portfolio(operator, server)
    assert operator.done == TASKS.keys()
    assert server.desk.remote.get("/audit")["findings"] == []


COLUMNS = ("Day Ahead 11AM P10", "Day Ahead 11AM forecast", "Day Ahead 11AM P90")


def synthetic_day():
    """Made-up quarter-hours, in the layout of Elia's file."""
    header = ("Datetime", "Offshore/onshore", "Measured & Upscaled", *COLUMNS, "Monitored capacity")
    rows = [",".join(header)]
    for quarter in range(96):
        start, median = PAST_NOON.replace(hour=0) + quarter * timedelta(minutes=15), 300 + 3 * quarter
        figures = (round(median + 200 * math.sin(quarter / 7), 2), median - 150, median, median + 150, 877.2)
        rows.append(",".join(map(str, (f"15-01-2018 {start:%H:%M}", "Offshore", *figures))))
        rows.append(f"15-01-2018 {start:%H:%M},Onshore,1,1,1,1,50")
    return "\n".join(rows)


@pytest.fixture
def day_file(request):
    if request.param == "synthetic":
        return synthetic_day()
    header, *rows = (
        (request.getfixturevalue("real_data") / "elia-wind" / "2018-01.csv").read_text().split("\n")
    )
    return "\n".join([header, *(row for row in rows if row.startswith("15-01-2018"))])


def fill(page, boxes):
    for label, text in boxes.items():
        box = page.locator("form").get_by_label(re.compile(rf"^\s*{label}")).first
        for folded in box.locator("xpath=ancestor::details[not(@open)]").all():
            folded.locator("summary").first.click()
        box.select_option(text) if box.evaluate("box => box.tagName") == "SELECT" else box.fill(text)


def confirm(page):
    expect(page.locator("main")).to_contain_text("Nothing has changed yet")
    with page.expect_navigation(timeout=120_000):
        page.locator("button[value=confirm]").click()
    return page.get_by_role("status").inner_text()


def do_task(page, start, label, boxes):
    press(page, start, "link"), press(page, label, "link")
    fill(page, boxes)
    press(page, "Check")
    return confirm(page)


def upload(page, text, boxes):
    page.set_input_files("[name=file]", {"name": "day.csv", "mimeType": "text/csv", "buffer": text.encode()})
    fill(page, boxes)
    press(page, "Check")
    return confirm(page)


def wait_for_states(page, states):
    def shown():
        page.goto("/day?market=wind&day=2018-01-15")
        return page.locator(".states").inner_text().strip() == states

    eventually(shown)


@pytest.mark.browser
@pytest.mark.parametrize(
    ("server", "day_file"),
    [
        ("embedded", "elia"),
        ("embedded", "synthetic"),
        pytest.param("kafka", "synthetic", marks=pytest.mark.e2e),
    ],
    indirect=True,
)
def test_a_day_of_wind_goes_from_an_empty_store_to_a_paid_statement(chromium, server, day_file):
    reading = {"Timezone": "Europe/Brussels", "Unit": "MW", "Where": "Offshore/onshore=Offshore"}
    keys = {}
    with signed_in(chromium, server.url, server.key) as page:
        do_task(page, "Participants", "Register one", {"Id": "fleet", "Capacity": "880"})
        do_task(page, "Meters", "Register a meter", {"Id": "offshore", "Participant": "fleet"})
        for holder, role in (("mill", "participant"), ("dairy", "participant"), ("weather", "forecaster")):
            if role == "participant":
                do_task(page, "Participants", "Register one", {"Id": holder})
            do_task(page, "Keys", "Issue a key", {"Holder": holder, "Role": role})
            keys[holder] = json.loads(page.get_by_label("The key file").input_value())
        press(page, "Markets", "link"), press(page, "Add a market", "link")
        fill(page, {"Mechanism": "random-power-vcg"}), press(page, "Go on")
        fill(
            page, {"Id": "wind", "Currency": "EUR", "Forecaster": "weather", "Generator": "fleet", "Lot": "1"}
        )
        press(page, "Check"), confirm(page)
        page.goto("/markets/wind"), press(page, "Change", "link")
        fill(page, {"Timezone": "Europe/Brussels", "Period": "15", "Last day": "2018-01-31"})
        press(page, "Check"), confirm(page)
        page.goto("/markets/wind"), press(page, "Open days", "link")
        fill(page, {"First day": "2018-01-15"})
        press(page, "Check")
        assert "96 auctions" in confirm(page)

    with signed_in(chromium, server.url, keys["weather"]) as page:
        page.goto("/upload/forecasts")
        quantiles = "\n".join(map("{}={}".format, (0.1, 0.5, 0.9), COLUMNS))
        assert "96" in upload(page, day_file, reading | {"Market": "wind", "Quantile": quantiles})
    for buyer, row in (("mill", "150,90,40"), ("dairy", "150,50,5")):
        with signed_in(chromium, server.url, keys[buyer]) as page:
            page.goto("/upload/bids")
            assert "96" in upload(page, f"mwh,value,shortfall_cost\n{row}\n", {"Market": "wind"})

    with signed_in(chromium, server.url, server.key) as page:
        page.goto("/day?market=wind&day=2018-01-15"), press(page, "Close 96 gates", "link"), confirm(page)
        wait_for_states(page, "96 waiting")
        press(page, "Upload readings", "link")
        assert "96" in upload(
            page, day_file, reading | {"Meter": "offshore", "Column": "Measured & Upscaled"}
        )
        wait_for_states(page, "96 settled")
        assert "3 statements" in do_task(page, "Statements", "Issue statements", {"Month": "2018-01"})
        page.goto("/statements?participant=mill"), press(page, "Record cash", "link")
        fill(page, {"Id": "Bank 2018/4711"}), press(page, "Check"), confirm(page)
        eventually(lambda: page.goto("/statements?participant=mill") and page.locator(".state.paid").count())

    remote = server.desk.remote
    statement, auctions = remote.get("/statements/mill-EUR-0001"), remote.get("/auctions")["auctions"]
    assert statement["state"] == "paid" and Decimal(statement["paid"]) == Decimal(statement["total"]) < 0
    assert abs(server.desk.balances().get("mill", 0)) <= Decimal("0.005")
    metered = sum(float(server.desk.auction(each["id"])["realisations"][0]["value"]) for each in auctions)
    rows = [row.split(",") for row in day_file.split("\n")]
    column = rows[0].index("Measured & Upscaled")
    assert metered == pytest.approx(sum(max(float(row[column]), 0) / 4 for row in rows if "Offshore" in row))
    assert remote.get("/audit")["findings"] == []
