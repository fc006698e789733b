import json
import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.support.cases import ONE_CASE_A_MECHANISM, load
from tests.support.market import EXAMPLE_BIDS, NOON, block
from twosettle import mechanisms
from twosettle.cli import build_app
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Explanation, Line
from twosettle.views.lines import ROUNDING, UNEXPLAINED, balanced

TRUTHFUL = (
    "random-power",
    "shortfall",
    "contract",
    "bundle",
    "assignment-vcg",
    "reserve-called",
    "two-sided/exchange-vcg",
)


def explained(remote, auction, participant, **query):
    return remote.get(f"/auctions/{auction}/explanations/{participant}", **query)


def assert_adds_up_to_the_ledger(desk, found):
    posted, who = Counter(), found["participant"]
    for entry in desk.entries(auction=found["auction"]["id"], participant=who):
        posted[entry["part"]] += Decimal(entry["amount"]) * (1 if entry["credit"] == who else -1)
    for part in ("day_ahead", "real_time"):
        payment = found[part] or {"lines": [], "total": 0}
        assert sum(Decimal(line["amount"]) for line in payment["lines"]) == posted[part]
        assert Decimal(payment["total"]) == posted[part]


@pytest.fixture
def example(desk):
    desk.wind_market()
    return desk.cleared_example()


@pytest.mark.parametrize("name", ONE_CASE_A_MECHANISM)
def test_every_bidder_gets_lines_that_add_up_and_name_no_rival(cases, name):
    desk, auction = cases.desk, cases.auctions[name]
    expected = load(name, f"{Path(name).name}.")[1]["participants"]
    for bidder, answer in expected.items():
        own = explained(desk.as_(bidder), auction, bidder, what_if=True)
        assert_adds_up_to_the_ledger(desk, own)
        found = explained(desk.remote, auction, bidder, what_if=True)
        assert_adds_up_to_the_ledger(desk, found)
        assert found["reason"] and found["real_time"] and found["notes"] == []
        assert float(found["award"]) == pytest.approx(answer["award"], abs=2e-5)
        # A carrier's own bid names the generators that it serves.
        text = re.sub(r'"serves": \[.*?]', "", json.dumps([found, own]))
        assert not [rival for rival in expected if rival != bidder and rival in text]
        if found["auction"]["mechanism"] == "uniform-price-day":
            assert found["what_if"] is None
            continue
        made, *others = found["what_if"]["choices"]
        assert made["label"] == "The bid as made" and others
        for other in others:
            gain = Decimal(other["expected_payoff"]) - Decimal(made["expected_payoff"])
            assert Decimal(other["gain"]) == gain
            assert gain <= Decimal("0.0001") or not name.startswith(TRUTHFUL)
    assert_adds_up_to_the_ledger(desk, explained(desk.remote, auction, found["auction"]["auctioneer"]))


def test_the_what_if_gives_the_payoff_worked_out_on_paper(desk, example):
    # a's lot is worth 3 and fails half the time at a loss of 2. Without a, c's lot would add 0.03125 to
    # b's 1.5 served first, where b served second makes 1.25: a expects to pay 0.28125.
    made = explained(desk.remote, example, "a", what_if=True)["what_if"]["choices"][0]
    assert (made["expected_payoff"], made["bid"]) == ("1.718750", EXAMPLE_BIDS["a"])


def test_a_correction_is_listed_with_its_cause(desk, example):
    desk.read(1)
    desk.read(2, version=2)
    found = explained(desk.as_("a"), example, "a")
    assert_adds_up_to_the_ledger(desk, found)
    (correction,) = found["corrections"]
    assert (correction["version"], correction["amount"]) == (2, "0.500000")
    assert "meter farm went from 1.000000 MWh to 2.000000 MWh" in correction["cause"]
    assert len(found["real_time"]["entries"]) == 2


def test_a_payment_that_was_taken_back_is_waiting_again(desk, example):
    desk.read(1)
    (reading,) = desk.remote.get("/readings", meter="farm")["readings"]
    desk.remote.post(f"/readings/{reading['id']}/strike", {"reason": "A test signal"})
    found = explained(desk.remote, example, "a")
    assert_adds_up_to_the_ledger(desk, found)
    assert found["real_time"] is None and "taken back" in found["corrections"][0]["cause"]


def test_a_waiting_auction_explains_its_first_payment_and_an_estimate_is_called_provisional(desk, example):
    found = explained(desk.remote, example, "a")
    assert (found["day_ahead"]["total"], found["real_time"]) == ("-0.406250", None)
    assert "waiting" in found["notes"][0]
    desk.read(1, quality="estimated")
    assert "provisional" in explained(desk.remote, example, "a")["notes"][0]


def test_before_the_seal_the_answer_does_not_show_who_has_bid(desk):
    desk.wind_market()
    auction = desk.open()
    desk.bid("a", auction, block(3))
    bidder, other = (explained(desk.remote, auction, name, what_if=True) for name in "ab")
    assert bidder | {"participant": "b"} == other
    assert "still open" in bidder["reason"] and bidder["award"] is bidder["what_if"] is None


def test_a_void_auction_says_so(desk):
    desk.wind_market(forecast=None)
    found = explained(desk.remote, desk.cleared_example(), "a", what_if=True)
    assert "is void" in found["reason"] and found["day_ahead"] is None


def test_a_participant_with_no_bid_is_told_so_and_an_unknown_name_is_refused(desk, example):
    desk.join("idle")
    assert "has no bid" in explained(desk.as_("idle"), example, "idle", what_if=True)["reason"]
    with pytest.raises(Refusal, match="not a registered participant"):
        explained(desk.remote, example, "nobody")
    with pytest.raises(Refusal, match="there is no auction"):
        explained(desk.remote, "none", "a")


def test_the_generator_learns_what_it_sold_in_totals(desk, example):
    found = explained(desk.as_("farm"), example, "farm", what_if=True)
    assert (found["award"], found["what_if"]) == ("2.000000", None)
    assert found["day_ahead"]["lines"] == [{"label": "Received from 2 bidders", "amount": "0.812500"}]


def test_a_participant_cannot_ask_about_another(desk, example):
    with pytest.raises(Refusal, match="only its own"):
        explained(desk.as_("b"), example, "a")


def test_a_newer_mechanism_is_named_and_its_difference_is_not_called_rounding(desk, example, monkeypatch):
    kind = type(mechanisms.find("random-power-vcg"))
    monkeypatch.setattr(kind, "version", kind.version + 1)
    monkeypatch.setattr(kind, "explain", lambda *_: Explanation("Why.", [Line("New rule", -1)], None))
    found = explained(desk.remote, example, "a")
    assert_adds_up_to_the_ledger(desk, found)
    assert found["day_ahead"]["lines"][-1] == {"label": UNEXPLAINED, "amount": "0.593750"}
    assert any(f"version {kind.version} explains it" in note for note in found["notes"])


def test_lines_larger_than_any_payment_still_add_up():
    lines = balanced([Line("without", 5e15 + 1), Line("with", -5e15)], 1_250_000)
    assert [line.amount for line in lines[1:]] == ["-5000000000000000.000000", "0.250000"]
    assert lines[-1].label == ROUNDING


def test_the_command_prints_the_lines_and_the_what_if(desk, example, tmp_path):
    desk.read(1, start=NOON)
    arguments = ["explain", example, "a", "--data-dir", str(tmp_path / "market")]
    printed = CliRunner().invoke(build_app("explain"), [*arguments, "--what-if"]).output
    for words in ("Awarded 1 MWh", "-0.406250", "Total (entry 1)", "The bid as made", "1.718750"):
        assert words in printed
    as_json = CliRunner().invoke(build_app("explain"), [*arguments, "--json"]).output
    assert json.loads(as_json) == explained(desk.remote, example, "a")
