from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.cases import ONE_CASE_A_MECHANISM, load
from tests.support.market import NOON, block
from tests.web.console.support import HOSTILE_METER, Page


def links(page, start):
    return [link for link in page.values("a", "href") if link.startswith(start)]


def logged(desk):
    last = desk.remote.get("/actions")[-1]
    return last["actor"], last["action"]


@pytest.mark.parametrize("name", ONE_CASE_A_MECHANISM)
def test_every_mechanism_has_a_day_an_auction_and_explanations(cases, name):
    auction, case = cases.auctions[name], load(name, "")[0]
    shares = cases.desk.auction(auction)["participants"]
    winner = max(shares, key=lambda each: abs(float(shares[each]["real_time"])))
    for holder in ("olga", winner):
        visitor = cases.as_(holder)
        day = visitor.open(f"/day?market={Path(name).name}&day=2030-01-10")
        assert {"chart-line colour-2", "chart-dots colour-1"} <= set(day.values("path", "class"))
        assert ("P10" in day.text) == ("kind" in str(case))
        page = visitor.open(f"/auctions/{auction}")
        assert {shares[winner]["day_ahead"], shares[winner]["real_time"]} <= set(page.values("data", "value"))
        if holder == "olga":
            assert ("By period" if "periods" in case["auction"] else "How the payments change") in page.text
        assert ("Who is served first" in page.text) == ("generator" in case["auction"])
        explained = visitor.open(f"/auctions/{auction}/explanations/{winner}?what_if=1").text
        assert ("The bid as made" in explained) != ("no what-if" in explained)
        for entry in links(visitor.open(f"/ledger?auction={auction}"), "/ledger/entries/")[:2]:
            assert "Revision 1, received" in visitor.open(entry).text


@pytest.mark.parametrize("name", ["uniform-price-1", "transmission-vcg-1"])
def test_energy_that_two_bidders_share_is_counted_once(cases, name):
    both_sides = sum(each["award"] for each in load(name, "")[1]["participants"].values())
    assert f"Awarded {both_sides / 2:.3f} MWh" in cases.as_("olga").open(f"/day?market={name}").text


def test_the_payments_at_other_outputs_are_those_of_the_known_cases(shared):
    page = shared.as_("a").open(f"/auctions/{shared.auctions[0]}")
    answers = [load(f"dahlin-jain-example-1-output-{mwh}", "")[1]["participants"] for mwh in (0, 3)]
    at_none, at_most = (f"{next(iter(each.values()))['real_time']:.6f}" for each in answers)
    day_ahead, *real_time = page.values("data", "value")[-6:]
    assert (day_ahead, real_time[0], real_time[-1]) == ("-0.406250", at_none, at_most)
    assert "a 50.0% 1.000" in page.text and "MWh ahead" not in page.text
    assert "1 a 50.0% 1.000 0.000" in shared.as_("olga").open(f"/auctions/{shared.auctions[0]}").text


def test_an_empty_store_and_a_market_with_no_auction_say_so(site):
    visitor = site.as_("olga")
    assert "No market yet" in visitor.open("/").text
    site.desk.wind_market()
    assert "wind has no auction on this day" in visitor.open("/").text
    for path in ("/ledger", "/waiting", "/statements", "/meters", "/readings?meter=farm", "/markets/wind"):
        visitor.open(path)


def test_it_opens_on_the_nearest_day_with_auctions_and_steps_over_empty_ones(site, clock):
    site.desk.wind_market()
    site.desk.open(), site.desk.open(NOON + timedelta(days=40), timedelta(days=7))
    assert links(site.as_("olga").open("/"), "/day?") == ["/day?market=wind&day=2030-02-19"]
    clock.now = NOON + timedelta(days=43)
    page = site.as_("olga").open("/")
    assert "Friday 22 February 2030" in page.text and "2030-02-19 12:00 UTC to 2030-02-26" in page.text
    assert links(page, "/day?") == [f"/day?market=wind&day=2030-02-{day}" for day in (21, 23)]


def test_the_day_on_which_clocks_go_back_has_all_its_periods_told_apart(site, clock):
    clock.now = datetime(2030, 10, 25, 12, tzinfo=UTC)
    days = {"first_day": "2030-10-27", "last_day": "2030-10-27"}
    site.desk.wind_market(calendar={"timezone": "Europe/Brussels", "period_minutes": 15, **days})
    page = site.as_("olga").open("/")
    assert len(set(links(page, "/auctions/"))) == 100
    assert "02:00–02:15 CEST" in page.text and "02:00–02:15 CET" in page.text and "23:45–24:00" in page.text


def test_a_revision_shows_on_pages_that_were_drawn_before_it(busy):
    visitor, paths = busy.as_("olga"), ("/", f"/auctions/{busy.auctions[0]}")
    assert all("Metered 2.000" in visitor.open(path).text for path in paths)
    busy.desk.read(3, meter=HOSTILE_METER, version=3)
    assert all("Metered 3.000" in visitor.open(path).text for path in paths)
    assert "Metered, 3.000 MWh" in visitor.open(paths[1]).text


def test_a_void_auction_shows_its_reason_and_its_book(site):
    site.desk.wind_market(forecast=None)
    auction, visitor = site.desk.cleared_example(), site.as_("olga")
    text = visitor.open(f"/auctions/{auction}").text
    assert "is void" in text and "no forecast" in text and "value 3" in text
    assert "1 void" in visitor.open("/").text


@pytest.mark.parametrize(("accept", "state"), [("yes", "settled"), ("no", "waiting")])
def test_a_held_reading_is_decided_from_the_day_page_and_logged(busy, accept, state):
    assert "Accept" not in busy.as_("audit").open("/").text
    visitor = busy.as_("olga")
    choices = {each[7:13]: each for each in visitor.open("/").values("a", "href") if "t-reading" in each}
    chosen, other = (choices["accept"], choices["reject"])[:: 1 if accept == "yes" else -1]
    stale = visitor.open(other)
    assert "2500 MWh from the meter" in visitor.confirm(visitor.open(chosen)).text
    assert chosen not in visitor.open("/").values("a", "href")
    assert busy.desk.auction(busy.auctions[1])["state"] == state
    assert logged(busy.desk) == ("olga", "decide reading")
    assert "send a higher version" in visitor.submit(stale, {"step": "confirm"}, status=409).text


def test_a_gate_is_closed_from_the_day_page_and_logged(busy):
    visitor = busy.as_("olga")
    (path,) = [each for each in visitor.open("/").values("a", "href") if "close-gates" in each]
    visitor.confirm(visitor.open(path))
    assert busy.desk.auction(busy.auctions[3])["state"] == "waiting"
    assert logged(busy.desk) == ("olga", "close gates")


def test_a_file_is_kept_through_a_refusal_shown_as_understood_and_only_then_sent(busy):
    feed = busy.as_("scada")
    file = ("wind.csv", b"start,end,MWh\n2030-01-10 14:00,2030-01-10 15:00,1.5\n")
    refused = feed.check("/upload/readings", {"meter": HOSTILE_METER}, file, 422)
    assert "Timezone" in refused.text and "--" not in refused.text
    assert refused.values("input", "value", name="meter") == [HOSTILE_METER]
    unknown = feed.submit(refused, {"meter": "another", "timezone": "UTC"})
    assert "Refused 1 reading" in unknown.text and "confirm" not in unknown.values("button", "value")
    preview = feed.submit(refused, {"timezone": "UTC"})
    assert "How the file was understood" in preview.text and "chart-line colour-0" in preview.html
    assert busy.desk.auction(busy.auctions[2])["state"] == "waiting"
    assert "New 1 reading" in feed.confirm(preview).text
    assert busy.desk.auction(busy.auctions[2])["state"] == "settled"


def test_an_uploads_options_are_saved_as_a_profile_that_reads_the_next_file(busy):
    feed, rows = busy.as_("scada"), "start,end,MWh\n2030-01-10 {}:00,2030-01-10 {}:00,1.5\n"
    first = {"meter": HOSTILE_METER, "timezone": "Europe/Brussels", "save_as_profile": "mine"}
    feed.do("/upload/readings", first, ("a.csv", rows.format(10, 11).encode()))
    second = {"meter": HOSTILE_METER, "profile": "mine"}
    feed.do("/upload/readings", second, ("b.csv", rows.format(15, 16).encode()))
    assert busy.desk.auction(busy.auctions[2])["state"] == "settled"


def test_a_buyer_is_shown_what_it_was_delivered_and_not_the_farms_output(shared):
    day, auction = (shared.as_("a").open(path).text for path in ("/", f"/auctions/{shared.auctions[0]}"))
    assert "Delivered 1.000 MWh" in day and "Delivered 1.000 MWh" in auction and "Metered, MWh" not in day
    assert "Metered 2.000 MWh" in shared.as_("farm").open("/").text


def test_a_tiny_award_does_not_read_as_nothing(site):
    site.desk.wind_market(lot_mwh=0.0002)
    site.desk.bid("a", auction := site.desk.open(), block(3, mwh=0.0004))
    site.desk.close(auction)
    assert "Awarded 0.0004 MWh" in site.as_("a").open("/").text


def test_prices_are_uploaded_from_the_link_beside_the_auction_that_waits_for_them(site):
    desk, visitor = site.desk, site.as_("olga")
    desk.market("spot", "uniform-price"), desk.join("town", meter=True)
    desk.bid("town", auction := desk.open(market="spot"), {"side": "buy", "blocks": [{"mwh": 1, "price": 9}]})
    desk.close(auction), desk.read(2, meter="town")
    assert links(visitor.open("/waiting"), "/upload") == ["/upload/prices?market=spot"]
    file = {"file": ("prices.csv", b"start,end,price\n2030-01-10T12:00Z,2030-01-10T13:00Z,40\n")}
    assert "New 1 price" in visitor.do("/upload/prices?market=spot", file=file["file"]).text
    assert desk.balances()["town"] == -80


def test_an_entry_leads_to_the_reading_version_that_it_was_settled_on(shared):
    desk, visitor = shared.desk, shared.as_("audit")
    first, second = desk.entries(auction=shared.auctions[0], participant="a", part="real_time")
    old, new = (each["id"] for each in desk.remote.get("/readings", meter=HOSTILE_METER)["readings"][:2])
    text = visitor.open(f"/ledger/entries/{first['sequence']}").text
    assert old in text and new not in text and "value 3 · shortfall cost -1" in text
    used, _, corrected = visitor.open(f"/ledger/entries/{second['sequence']}").text.partition("it corrects")
    assert new in used and old in corrected and old not in used
    assert "Sent by" not in shared.as_("a").open(f"/ledger/entries/{first['sequence']}").text


def test_the_ledgers_filters_and_as_of_give_what_the_api_gives(shared):
    visitor = shared.as_("audit")
    for query in ("part=real_time", "participant=b", "as_of=2030-01-10T15:05", "start=2030-01-10T13:00"):
        name, value = query.split("=")
        wanted = shared.desk.entries(order="newest", **{name: value + "Z" * (value[0] == "2")})
        page = visitor.open(f"/ledger?{query}&market=&auction=")
        assert links(page, "/ledger/entries/") == [f"/ledger/entries/{each['sequence']}" for each in wanted]
    then = shared.desk.balances(as_of="2030-01-10T15:05Z")["a"]
    assert then != shared.desk.balances()["a"]
    assert visitor.open("/ledger?as_of=2030-01-10T15:05").values("data", "value")[0] == str(then)


def test_a_large_book_and_its_entries_are_paged_with_nothing_lost(site):
    desk, buyers = site.desk, [f"buyer-{number}" for number in range(55)]
    desk.wind_market(buyers, forecast={"kind": "samples", "mwh": [60]}, reserve_price=1)
    auction, visitor = desk.open(), site.as_("olga")
    for buyer in buyers:
        desk.bid(buyer, auction, block(5))
    desk.close(auction)
    for path, item in (
        (f"/auctions/{auction}", f"/auctions/{auction}/explanations/b"),
        ("/ledger", "/ledger/e"),
    ):
        first = visitor.open(path)
        (following,) = [
            each for each in first.values("a", "href", rel="next") if each.endswith(("book", "entries"))
        ]
        listed = links(first, item), links(visitor.open(following), item)
        assert list(map(len, listed)) == [50, 5] and len({*listed[0], *listed[1]}) == 55
    assert (
        len(links(visitor.open(f"/auctions/{auction}?find=BUYER-54"), f"/auctions/{auction}/explanations/b"))
        == 1
    )


def test_an_amount_that_no_float_holds_is_shown_exactly(site):
    site.desk.join("rich")
    order = {"id": "wire", "participant": "rich", "currency": "EUR", "amount": "9007199254.740993"}
    site.desk.remote.post("/ledger/cash", order)
    assert "9,007,199,254.74 EUR" in site.as_("rich").open("/ledger").text
    for path in ("/ledger?exact=1", "/ledger/entries/1"):
        assert "9,007,199,254.740993" in site.as_("rich").open(path).text


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/day?day=yesterday", 422, "day"),
        ("/day?day=9999-12-31", 422, "day"),
        ("/day?market=none", 404, "no market none"),
        ("/auctions/none", 404, "no auction none"),
        ("/auctions/%3Cb%3E", 422, "auction"),
        ("/ledger?as_of=soon", 422, "as_of"),
        ("/ledger?page=0", 422, "page"),
        (f"/ledger/entries/{2**64}", 422, "sequence"),
        ("/ledger/entries/999", 404, "no entry 999"),
        ("/readings", 422, "meter"),
        ("/statements/a-EUR-0001/exe", 422, "format"),
        ("/nowhere", 404, "no page"),
    ],
)
def test_a_wrong_address_gets_a_page_that_names_the_fault(shared, path, status, words):
    page = Page(shared.as_("olga").http.get(path, headers={"Accept": "text/html"}))
    assert page.status == status and words in page.text and page.values("html", "lang")


def test_the_api_keeps_its_own_answer_for_a_wrong_address(shared):
    assert shared.as_().http.get("/v1/none", headers={"Accept": "text/html"}).json()["code"] == "not_found"
