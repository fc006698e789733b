"""A page gives the ledger's figure, and says what has happened since to whatever it shows."""

from decimal import Decimal

from tests.support.market import FORECAST, HOUR, NOON
from tests.web.console.test_tasks import WHY, task
from twosettle.web.console.rendering import link


def cash(desk, id, amount, **rest):
    """Returns the path of its entry."""
    order = {"id": id, "participant": "a", "currency": "EUR", "amount": amount}
    desk.remote.post("/ledger/cash", order | rest)
    return f"/ledger/entries/{desk.entries(order='newest')[0]['sequence']}"


def test_every_page_counts_the_fees_as_the_ledger_does(site):
    desk = site.desk
    desk.wind_market()
    desk.market(terms={"generator": "farm", "lot_mwh": 1, "forecast": FORECAST}, fee_fixed="36")
    auction = desk.cleared_example()
    desk.read(1)
    total = desk.balances()["a"]
    assert total == Decimal("-36.90625")
    for path in ("/", f"/auctions/{auction}", f"/auctions/{auction}/explanations/a"):
        assert f"{total:.6f}" in site.as_("a").open(path).values("data", "value"), path


def test_an_entry_shows_what_became_of_it(busy):
    desk, operator = busy.desk, busy.as_("olga")
    path = cash(desk, "wire", "1")
    assert "a-EUR-0001" not in operator.open(path).text
    operator.do(task("attach-cash", id="wire"), {"statement": "a-EUR-0001"} | WHY)
    page = operator.open(path)
    assert "a-EUR-0001" in page.text
    operator.do(next(each for each in page.values("a", "href") if "detach" in each), WHY)
    assert "a-EUR-0001" not in operator.open(path).text
    operator.do(task("reverse", id="wire"), WHY)
    page = operator.open(path)
    assert "reversed" in page.text and not [each for each in page.values("a", "href") if "/tasks/" in each]
    first = desk.entries(auction=busy.auctions[0], part="real_time")[0]
    assert "corrected" in operator.open(f"/ledger/entries/{first['sequence']}").text


def test_a_statement_says_that_it_is_overpaid_or_cancelled(busy):
    desk, trader = busy.desk, busy.as_("a")
    cash(desk, "wire", "500", statement="a-EUR-0001")
    assert " overpaid Invoice " in trader.open("/statements").text
    assert "Do not pay it" not in trader.open("/statements/a-EUR-0001/html").text
    desk.remote.post("/statements/a-EUR-0001/credit-note", WHY)
    assert "Cancelled by the credit note a-EUR-0002" in trader.open("/statements/a-EUR-0001/html").text


def test_as_of_keeps_the_fraction_of_a_second(busy, clock):
    clock.advance(seconds=1, microseconds=250_000)
    cash(busy.desk, "wire", "777")
    operator = busy.as_("olga")
    page = operator.open(link("/ledger", as_of=clock.now.isoformat()))
    again = operator.open(link("/ledger", as_of=page.fields["as_of"]))
    assert "777.000000" in again.values("data", "value")
    assert again.values("data", "value") == page.values("data", "value")


def test_auctions_with_one_cause_are_amended_together(site):
    desk, operator = site.desk, site.as_("olga")
    desk.wind_market(forecast=None)
    desk.open(), desk.open(NOON + HOUR)
    (path,) = [each for each in operator.open("/waiting").values("a", "href") if "amend" in each]
    operator.do(path, {"terms.forecast.kind": "samples", "terms.forecast.samples.mwh": "1"} | WHY)
    assert "It will be void" not in operator.open("/waiting").text


def test_a_whole_day_that_waits_has_every_cause_and_its_buttons(site):
    desk = site.desk
    desk.market("day", "uniform-price-day", terms={"hours": 24, "price_floor": 0, "price_cap": 500})
    auction, names = desk.open(NOON - 12 * HOUR, 24 * HOUR, "day"), [f"p{number}" for number in range(6)]
    for number, name in enumerate(names):
        side, price = ("buy", 90) if number % 2 else ("sell", 10)
        desk.join(name, meter=True)
        desk.bid(name, auction, {"steps": [{"period": 1, "side": side, "mwh": 1, "price": price}]})
    desk.close(auction)
    page = site.as_("olga").open("/waiting")
    assert all(f"meter {name}" in page.text for name in names)
    assert "/upload/readings" in page.values("a", "href")
