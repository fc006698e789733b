import json
import random
from fractions import Fraction

import pytest

from examples import omie_curves
from twosettle.errors import Refusal
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.interface import Actuals, Needs
from twosettle.mechanisms.setting_aside import clear_checked
from twosettle.mechanisms.uniform_price import UNIFORM_PRICE

LIMITS = {"price_floor": -50, "price_cap": 60}


def bid(participant, side, *blocks):
    return {"participant": participant, "side": side, "blocks": [{"mwh": m, "price": p} for m, p in blocks]}


def book(*bids, **terms):
    return read_book(UNIFORM_PRICE, "test", terms, bids)


def clear(*bids):
    return UNIFORM_PRICE.clear(book(*bids))


def market(seed):
    draw = random.Random(seed)
    return [
        bid(
            f"trader-{index}",
            draw.choice(["buy", "sell"]),
            *((draw.randint(1, 9) / 10, draw.randint(-3, 4) * 10.0) for _ in range(draw.randint(1, 3))),
        )
        for index in range(draw.randint(1, 7))
    ]


def by_trying_every_price(bids):
    blocks = [
        (
            each["participant"],
            1 if each["side"] == "sell" else -1,
            Fraction(str(block["mwh"])),
            block["price"],
        )
        for each in bids
        for block in each["blocks"]
    ]

    def curve(side, price):
        """What this side must trade at the price, and what more it may."""
        own = [(mwh, sign * (price - limit)) for _, sign, mwh, limit in blocks if sign == side]
        return sum(mwh for mwh, gain in own if gain > 0), sum(mwh for mwh, gain in own if gain == 0)

    clearing = []
    for price in {limit for *_, limit in blocks}:
        sides = curve(1, price), curve(-1, price)
        volume = min(map(sum, sides))
        if volume and all(must <= volume for must, _ in sides):
            clearing.append((-volume, price))
    awards = {each["participant"]: 0 for each in bids}
    if not clearing:
        return None, awards
    negative_volume, price = min(clearing)
    for name, sign, mwh, limit in blocks:
        must, may = curve(sign, price)
        if sign * (price - limit) >= 0:
            awards[name] += mwh * (-negative_volume - must) / may if limit == price else mwh
    return price, awards


def test_price_and_awards_match_a_search_over_every_price_in_any_order():
    for seed in range(400):
        bids = market(seed)
        outcome = clear(*bids)
        awarded = {name: award.quantity for name, award in outcome.awards.items()}
        assert (outcome.report["price"], awarded) == by_trying_every_price(bids)
        assert sum(award.day_ahead for award in outcome.awards.values()) == 0
        assert clear(*({**each, "blocks": each["blocks"][::-1]} for each in reversed(bids))) == outcome


def test_welfare_matches_a_linear_programme_and_the_payoffs_add_up_to_it():
    for seed in range(60):
        checked = book(*market(seed))
        steps = [
            omie_curves.Step(each.side, one.mwh, one.price) for each in checked.bids for one in each.blocks
        ]
        welfare = pytest.approx(omie_curves.greatest_welfare(steps), abs=1e-9)
        assert float(UNIFORM_PRICE.clear(checked).objective) == welfare
        assert sum(UNIFORM_PRICE.expected_payoff(checked, each) for each in checked.bids) == welfare


def test_no_float_residue_reaches_the_dear_offer():
    outcome = clear(bid("a", "buy", (0.1, 3000), (0.2, 3000)), bid("b", "sell", (0.3, 10), (5, 1000)))
    assert (outcome.report["price"], outcome.awards["b"]) == (10, (Fraction(3, 10), 3))


def test_the_smallest_block_still_counts_beside_the_largest():
    outcome = clear(bid("a", "buy", (1e9, 50), (1e-6, 50)), bid("b", "sell", (1e9, 10), (1, 20)))
    assert outcome.report["price"] == 20


def test_equal_offers_share_in_thirds_that_survive_the_stored_plan():
    outcome = clear(bid("town", "buy", (1, 90)), *(bid(name, "sell", (5, 30)) for name in "abc"))
    assert outcome.awards["a"] == (Fraction(1, 3), 10)
    actuals = Actuals({"a": 0, "b": 1, "c": 0, "town": 1.5}, real_time_price=3e8)
    paid = UNIFORM_PRICE.settle(json.loads(json.dumps(outcome.plan)), actuals)
    assert [paid[name].real_time for name in ("a", "b", "town")] == [-(10**8), 2 * 10**8, -15 * 10**7]


@pytest.mark.parametrize(
    "bids",
    [
        [],
        [bid("a", "sell", (5, 20))],
        [bid("a", "buy", (5, 20))],
        [bid("a", "buy", (5, 2)), bid("b", "sell", (5, 3))],
    ],
)
def test_no_trade_has_no_price(bids):
    outcome = clear(*bids)
    assert (outcome.report["price"], outcome.objective) == (None, 0)
    assert list(outcome.awards.values()) == [(0, 0)] * len(bids)


def test_a_seller_pays_at_a_negative_price():
    assert clear(bid("a", "sell", (5, -20)), bid("b", "buy", (5, 0))).awards["a"] == (5, -100)


@pytest.mark.parametrize(
    ("block", "field"),
    [
        ({"mwh": 0, "price": 1}, "mwh"),
        ({"mwh": 1, "price": 1, "all_or_nothing": True}, "all_or_nothing"),
        ({"mwh": 1, "price": 61}, "price"),
        ({"mwh": 1, "price": -51}, "price"),
    ],
)
def test_a_faulty_or_unsupported_block_is_refused_by_field(block, field):
    with pytest.raises(Refusal) as caught:
        book({"participant": "a", "side": "buy", "blocks": [block]}, **LIMITS)
    assert caught.value.field == f"bids[0].blocks[0].{field}"


def test_a_cap_under_the_floor_is_refused():
    with pytest.raises(Refusal, match=r"auction\.price_cap"):
        book(price_floor=2, price_cap=1)


def test_the_second_stage_needs_every_bidder_and_the_price():
    plan = clear(bid("b", "sell", (5, 20)), bid("a", "buy", (5, 30))).plan
    assert UNIFORM_PRICE.needs(plan, None) == Needs(
        ("a", "b"), real_time_price=True, sides={"a": "buy"}, bid_mwh={"a": 5, "b": 5}
    )
    assert UNIFORM_PRICE.needs(clear().plan, None) == Needs()
    with pytest.raises(Refusal, match="no reading for 'a'"):
        UNIFORM_PRICE.settle(plan, Actuals({"b": 1}, real_time_price=1))
    with pytest.raises(Refusal, match="real_time_price"):
        UNIFORM_PRICE.settle(plan, Actuals({"a": 1, "b": 1}))


def test_a_loser_with_no_meter_owes_nothing_and_a_missing_meter_holds_up_only_its_own_payment():
    checked = book(bid("farm", "sell", (5, 20)), bid("town", "buy", (5, 30)), bid("dear", "sell", (5, 90)))
    plan = UNIFORM_PRICE.clear(checked).plan
    assert UNIFORM_PRICE.needs(plan, None).optional == ("dear",)
    actuals = Actuals({"farm": 4, "town": 5}, real_time_price=70)
    assert UNIFORM_PRICE.settle(plan, actuals) == {"farm": (-70, 4), "town": (0, 5)}
    assert UNIFORM_PRICE.explain(checked, "dear", actuals).real_time == []
    assert UNIFORM_PRICE.settle_part(plan, Actuals({"farm": 4, "dear": 1}, 70)) == {
        "farm": (-70, 4),
        "dear": (70, 1),
    }


def test_dust_and_float_noise_set_no_price():
    dust = [
        bid("s", "sell", (100, 20), (100, 1000)),
        bid("b", "buy", (100, 3000)),
        bid("z", "buy", (1e-14, 3000)),
    ]
    assert clear(*dust).report["price"] == 20
    assert book(*dust).bids[2].mended() == ["blocks[0].mwh: quantities are whole Wh, so 1e-14 counts as 0"]
    noise = [bid("s", "sell", (0.3, 10), (5, 1000)), bid("b", "buy", (0.1 + 0.2, 3000))]
    assert (clear(*noise).report["price"], book(*noise).bids[0].mended()) == (10, [])


def test_a_bid_that_could_overflow_is_refused_alone_and_one_too_large_to_settle_is_set_aside():
    honest = [bid("s", "sell", (2000, 40)), bid("b", "buy", (1500, 90))]
    with pytest.raises(Refusal) as caught:
        book(*honest, bid("z", "buy", (2001, 1e9)))
    assert (caught.value.code, caught.value.field) == ("bid_too_large", "bids[2]")
    cleared = clear_checked(
        UNIFORM_PRICE, book(*honest, bid("y", "sell", (1e9, 50)), bid("z", "buy", (9e8, 50)))
    )
    assert (list(cleared.set_aside), cleared.outcome.awards["b"].quantity) == (["y"], 1500)


def test_explanations_add_up_and_no_payment_passes_the_worst():
    for seed in range(100):
        draw = random.Random(seed)
        checked = book(*market(seed), **LIMITS)
        outcome = UNIFORM_PRICE.clear(checked)
        meter = {
            each.participant: draw.choice([0, sum(one.mwh for one in each.blocks)]) for each in checked.bids
        }
        actuals = Actuals(meter, draw.choice([-50, 7.5, 60]))
        paid = UNIFORM_PRICE.settle(outcome.plan, actuals)
        for each in checked.bids:
            day_ahead, real_time = (
                outcome.awards[each.participant].day_ahead,
                paid[each.participant].real_time,
            )
            explanation = UNIFORM_PRICE.explain(checked, each.participant, actuals)
            assert sum(line.amount for line in explanation.day_ahead) == day_ahead
            assert sum(line.amount for line in explanation.real_time) == real_time
            assert -(day_ahead + real_time) <= UNIFORM_PRICE.worst_payment(checked.terms, each) + 1e-9


def test_the_worst_payment_is_bounded_only_between_a_floor_and_a_cap():
    checked = book(bid("a", "sell", (5, 10)), **LIMITS)
    assert UNIFORM_PRICE.worst_payment(checked.terms, checked.bids[0]) == 5 * (60 - 10)
    assert UNIFORM_PRICE.worst_payment(book(price_cap=60).terms, checked.bids[0]) is None


def test_a_marginal_seller_gains_by_asking_more_within_the_cap():
    town = bid("town", "buy", (5, 60))
    honest = book(bid("farm", "sell", (8, 55)), town, **LIMITS)
    payoffs = {
        label: UNIFORM_PRICE.expected_payoff(book(other.model_dump(), town, **LIMITS), honest.bids[0])
        for label, other in UNIFORM_PRICE.alternatives(honest.terms, honest.bids[0])
    }
    assert (payoffs["Prices 20% higher"], payoffs["Prices 20% lower"], payoffs["Half the energy"]) == (
        25,
        -55,
        20,
    )


def test_omie_curves_reach_the_welfare_of_a_linear_programme(real_data):
    path = real_data / "omie" / "OfferAndDemandCurve_1_20090102.TXT"
    offered, matched = (omie_curves.read_steps(path, curve) for curve in "OC")
    assert [sum(step.side == side for step in offered) for side in ("buy", "sell")] == [141, 1100]
    assert sum(step.mwh for step in matched if step.side == "sell") == pytest.approx(25_312.1)
    welfare = float(omie_curves.clear(offered).objective)
    assert welfare == pytest.approx(omie_curves.greatest_welfare(offered), rel=1e-10)
