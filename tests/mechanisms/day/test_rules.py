import json
import random
from pathlib import Path

import pytest

from tests.mechanisms.day.enumeration import random_day
from tests.mechanisms.test_cases import assert_holds
from twosettle.cases import answer, load_case, read_case
from twosettle.errors import Refusal
from twosettle.mechanisms.day import UNIFORM_PRICE_DAY as DAY
from twosettle.mechanisms.day import schedule
from twosettle.mechanisms.day.checker import Answer, BidSchedule, broken_rules
from twosettle.mechanisms.interface import Actuals
from twosettle.mechanisms.setting_aside import clear_checked

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "cases" / "uniform-price-day.json"
BATTERY = {"charge_mw": 5, "discharge_mw": 5, "capacity_mwh": 5}


def steps(name, *rows):
    keys = ("period", "side", "mwh", "price")
    return {"participant": name, "steps": [dict(zip(keys, row, strict=True)) for row in rows]}


def block(name, price, mwh, side="sell", **rest):
    return {"id": name, "side": side, "price": price, "mwh": {str(k): v for k, v in mwh.items()}, **rest}


def blocks(name, *orders):
    return {"participant": name, "block_orders": list(orders)}


def day(*bids, periods=1, **terms):
    auction = {"mechanism": "uniform-price-day", "periods": periods, "price_floor": -500, "price_cap": 4000}
    return read_case({"auction": auction | terms, "bids": list(bids)})


def ratios(found):
    return {name: ratio for own in found["participants"].values() for name, ratio in own["ratios"].items()}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/cases/two-sided").glob("day-*.json")), ids=lambda p: p.stem
)
def test_a_known_day_gets_its_answer(path):
    assert_holds(answer(load_case(path)), json.loads(path.with_suffix(".expected").read_text()))


def test_a_parent_cannot_save_its_child():
    market = steps("market", (1, "buy", 100, 100), (1, "sell", 200, 90))
    family = blocks("plant", block("parent", 20, {1: 10}), block("child", 95, {1: 50}, parent="parent"))
    assert ratios(answer(day(market, family))) == {"parent": 1, "child": 0}


def test_prices_are_in_the_middle_of_what_the_steps_allow_unless_a_block_needs_more():
    market = steps(
        "market", *((t, side, 5, price) for t in (1, 2) for side, price in (("buy", 80), ("sell", 20)))
    )
    assert answer(day(market, periods=3))["prices"] == [50, 50, 1750]
    more = steps("town", (1, "buy", 1, 100), (2, "buy", 3, 100))
    assert answer(day(market, more, blocks("plant", block("run", 60, {1: 1, 2: 3})), periods=2))[
        "prices"
    ] == [54, 62]


def test_equal_blocks_go_by_the_draw_and_one_that_adds_nothing_is_rejected():
    town = steps("town", (1, "buy", 5, 50))
    rivals = [blocks(name, block(name, 20, {1: 5})) for name in "ab"]
    winners = set()
    for number in range(8):
        case = day(town, *rivals, id=f"day-{number}")
        winner = min("ab", key=case.book.draw)
        assert ratios(answer(case)) == {name: name == winner for name in "ab"}
        winners.add(winner)
    assert winners == {"a", "b"}
    for rival in (steps("gas", (1, "sell", 9, 20)), blocks("shop", block("shop", 20, {1: 3}, "buy"))):
        idle = blocks("plant", block("idle", 20, {1: 3}))
        assert not any(ratios(answer(day(town, steps("farm", (1, "sell", 5, 20)), rival, idle))).values())


def test_steps_at_the_price_share_pro_rata():
    found = answer(
        day(steps("a", (1, "sell", 3, 20)), steps("b", (1, "sell", 9, 20)), steps("c", (1, "buy", 4, 20)))
    )
    assert [own["schedule"] for own in found["participants"].values()] == [[1], [3], [-4]]


def test_a_battery_does_not_burn_energy_at_a_negative_price():
    lossy = BATTERY | {"charge_efficiency": 0.5, "start_mwh": 5}
    found = answer(day(steps("farm", (1, "sell", 50, -100)), {"participant": "battery", "storage": lossy}))
    assert (found["objective"], found["participants"]["battery"]["schedule"]) == (0, [0])


def test_a_battery_stays_idle_where_it_would_add_nothing():
    market = steps("market", *((t, *row) for t in (1, 2, 3) for row in (("buy", 20, 80), ("sell", 50, 30))))
    found = answer(day(market, {"participant": "battery", "storage": BATTERY}, periods=3))
    assert found["participants"]["battery"]["schedule"] == [0, 0, 0]


def test_a_battery_that_finds_nobody_to_fill_it_is_set_aside_alone():
    market = steps("market", (1, "buy", 1, 80), (1, "sell", 2, 30))
    thirsty = {"participant": "battery", "storage": BATTERY | {"end_mwh": 5}}
    cleared = clear_checked(DAY, day(market, thirsty).book)
    assert {name: each.code for name, each in cleared.set_aside.items()} == {"battery": "storage_unreachable"}
    assert cleared.outcome.objective == 50
    assert ratios(answer(day(market, thirsty, blocks("plant", block("run", 10, {1: 5}))))) == {"run": 1}


def through_a_rival(spread, **ends):
    """Only the rival can sell in period 2, and the others must buy half of their energy then."""
    market = steps("market", (1, "sell", 50, 30))
    rival = {"participant": "rival", "storage": BATTERY | {"spread": spread}}
    forced = [
        {"participant": name, "storage": BATTERY | {"charge_mw": end / 2, "end_mwh": end}}
        for name, end in ends.items()
    ]
    return [market, rival, *forced]


@pytest.mark.parametrize(("spread", "kept"), [(100, True), (3_970, True), (3_971, False), (1e6, False)])
def test_a_battery_that_must_trade_never_pays_more_than_at_the_cap(spread, kept):
    book = day(*through_a_rival(spread, forced=4), periods=2).book
    cleared = clear_checked(DAY, book)
    if kept:
        assert cleared.outcome.awards["forced"].day_ahead == pytest.approx(-2 * 30 - 2 * (30 + spread))
        assert -cleared.outcome.awards["forced"].day_ahead <= DAY.worst_payment(book.terms, book.bids[0])
    else:
        assert {name: each.code for name, each in cleared.set_aside.items()} == {
            "forced": "storage_unreachable"
        }


def test_of_two_batteries_that_must_trade_only_the_one_that_needs_the_dear_energy_goes():
    cheap = steps("hydro", (2, "sell", 1.5, 50))
    cleared = clear_checked(DAY, day(cheap, *through_a_rival(1e6, large=4, small=2), periods=2).book)
    assert list(cleared.set_aside) == ["large"]
    assert cleared.outcome.awards["small"].day_ahead == pytest.approx(-80)


@pytest.mark.parametrize(
    ("bid", "code", "field"),
    [
        (steps("a", (3, "buy", 1, 1)), "period_outside_day", "steps[0].period"),
        (steps("a", (1, "buy", 1, 4001)), "price_out_of_range", "steps[0].price"),
        (blocks("a", block("x", 1, {0: 1})), "period_outside_day", "block_orders[0].mwh.0"),
        (blocks("a", block("x", 1, {1: 0})), "invalid_field", "block_orders[0].mwh"),
        (blocks("a", block("x", 1, {1: 1}), block("x", 1, {1: 1})), "invalid_field", "block_orders[1].id"),
        (blocks("a", block("x", 1, {1: 1}, parent="y")), "unknown_parent", "block_orders[0].parent"),
        (blocks("a", block("x", 1, {1: 1}, parent="x")), "parent_cycle", "block_orders[0].parent"),
        (
            blocks("a", block("x", 1, {1: 1}, parent="y"), block("y", 1, {1: 1}, parent="x")),
            "parent_cycle",
            "block_orders[0].parent",
        ),
        (blocks("a", *(block(name, 1, {1: 1}) for name in "xyz")), "bid_too_large", "block_orders"),
        ({"participant": "a"}, "missing_field", "steps"),
        ({"participant": "a", "storage": BATTERY | {"start_mwh": 6}}, "invalid_field", "storage.start_mwh"),
        (
            {"participant": "a", "storage": BATTERY | {"end_mwh": 5, "charge_efficiency": 0.4}},
            "storage_unreachable",
            "storage.end_mwh",
        ),
    ],
)
def test_a_faulty_bid_is_refused_by_name(bid, code, field):
    with pytest.raises(Refusal) as caught:
        day(bid, periods=2, max_block_orders=2)
    assert (caught.value.code, caught.value.field) == (code, f"bids[0].{field}")


def test_a_hard_book_gives_a_valid_answer_and_its_gap_after_a_fixed_amount_of_work():
    draw = random.Random(1)
    market = steps(
        "market", *((t, *row) for t in (1, 2) for row in (("buy", 1000.5, 90), ("sell", 2000, 80)))
    )
    odd = blocks("odd", *(block(f"b{k}", 10, {t: draw.randint(50, 150) for t in (1, 2)}) for k in range(40)))
    none, some = (answer(day(market, odd, periods=2, max_work=work)) for work in (0, 3))
    assert 0 < some["gap"] < none["gap"] and some["objective"] > none["objective"] == 20_010
    assert some == answer(day(market, odd, periods=2, max_work=3))
    assert some["objective"] / (1 - some["gap"]) <= 2 * 1000.5 * 80 + 1e-6


def test_each_period_settles_on_its_own_meters_and_price():
    case = load_case(EXAMPLE)
    plan = DAY.clear(case.book).plan
    assert DAY.needs(plan, None).periods == 3
    first = DAY.settle_part(plan, Actuals({"town": 41, "battery": -8, "gas": -0.2}, 10, period=1))
    assert {name: each.real_time for name, each in first.items()} == {"town": -10, "battery": 20, "gas": 0}
    assert DAY.settle_part(plan, Actuals({"town": -41}, 10))["town"].real_time == -10
    paid = {name: own["real_time"] for name, own in answer(case)["participants"].items()}
    assert (paid["farm"], paid["town"]) == (-4 * 95, -2 * 130)


def test_an_explanation_gives_each_blocks_gain_and_why_one_that_would_gain_is_out():
    case = load_case(EXAMPLE)
    assert answer(case)["participants"]["coal"]["paradoxically_rejected"] == ["more"]
    story = DAY.explain(case.book, "coal", None).award
    assert "'base' was accepted, and gains 3,300.00" in story
    assert (
        "'more' was rejected although it would gain 2,450.00 at the prices: accepting it would move" in story
    )
    market = steps("market", (1, "buy", 10, 100), (1, "sell", 20, 90))
    orders = [
        block("best", 10, {1: 5}, group="g"),
        block("next", 20, {1: 5}, group="g"),
        block("huge", 5, {1: 99}),
    ]
    orders += [block("dear", 99, {1: 4}), block("child", 89, {1: 1}, parent="dear")]
    story = DAY.explain(day(market, blocks("plant", *orders)).book, "plant", None).award
    for words in (
        "'g' was taken by 'best'",
        "too little is left",
        "parent 'dear' was rejected",
        "would lose 36.00",
    ):
        assert words in story


def test_explanations_add_up_and_no_payment_passes_the_worst():
    for seed in range(8):
        draw, book = random.Random(seed), read_case(random_day(seed, storage=True, least_ratios=True)).book
        outcome = DAY.clear(book)
        for bid in book.bids:
            periods = [
                Actuals({bid.participant: 0.0}, draw.choice([-100, 200]), period=period + 1)
                for period in range(book.terms.periods)
            ]
            later = sum(DAY.settle_part(outcome.plan, each)[bid.participant].real_time for each in periods)
            told, first = (
                DAY.explain_periods(book, bid.participant, periods),
                outcome.awards[bid.participant].day_ahead,
            )
            assert sum(line.amount for line in told.day_ahead) == pytest.approx(first, abs=1e-9)
            assert sum(line.amount for line in told.real_time) == later
            assert -(first + later) <= DAY.worst_payment(book.terms, bid) + 1e-9


RIGHT = {
    "prices": {"a": [30], "b": [90]},
    "flow": 4,
    "plant": 5,
    "ratios": {"p": 1, "c": 0.5},
    "town": -4,
    "held": -1,
}


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({}, None),
        ({"prices": {"a": [10], "b": [90]}}, "a block is accepted at a loss"),
        ({"prices": {"a": [30], "b": [80]}}, "a step is accepted at a loss"),
        ({"prices": {"a": [95], "b": [90]}}, "prices differ across a link"),
        ({"prices": {"a": [-501], "b": [90]}}, "outside the floor"),
        ({"flow": 5}, "over its limit"),
        ({"town": -6}, "do not balance"),
        ({"ratios": {"p": 1, "c": 0.25}}, "below its least ratio"),
        ({"ratios": {"p": 0, "c": 1}}, "further than its parent"),
        ({"ratios": {"p": 1, "c": 0.5, "g": 1}}, "more than 1"),
        ({"held": -0.5}, "misses its end level"),
        ({"held": -6}, "beyond its power"),
        ({"held": 1}, "beyond empty or full"),
    ],
)
def test_the_checker_finds_each_broken_rule(change, rule):
    given = RIGHT | change
    orders = block("p", 20, {1: 4}), block("c", 20, {1: 2}, parent="p", min_ratio=0.5, group="one")
    battery = {} if rule == "outside the floor" else {"storage": BATTERY | {"end_mwh": 1}}
    plant = blocks("plant", *orders, block("g", 0, {1: 1}, group="one")) | {"node": "a"} | battery
    network = {"lines": [{"from": "a", "to": "b", "limit_mw": 4}]}
    book = day(plant, steps("town", (1, "buy", 9, 90)) | {"node": "b"}, network=network).book
    positions = [
        BidSchedule([given["plant"] + given["held"]], {"g": 0} | given["ratios"], [given["held"]]),
        BidSchedule([given["town"]], {}, [0]),
    ]
    found = list(broken_rules(book.terms, book.bids, Answer(given["prices"], [[given["flow"]]], positions)))
    assert any(rule in each for each in found) if rule else found == []


def test_an_answer_that_breaks_a_rule_is_never_published(monkeypatch):
    right = schedule.clear_day

    def wrong(book):
        found = right(book)
        return found._replace(found=found.found._replace(prices=found.found.prices + 1))

    monkeypatch.setattr(schedule, "clear_day", wrong)
    with pytest.raises(Refusal, match="breaks a rule"):
        DAY.clear(load_case(EXAMPLE).book)


def test_blocks_too_vast_for_the_solver_do_not_put_the_blame_on_a_battery():
    case = random_day(81, least_ratios=True, storage=True, lowest=-9)
    vast = block("a", 49.999999999, {1: 1e9 - 1e-6, 2: 1e9 - 1e-6, 3: 1e4}, "buy", min_ratio=1e-9)
    uneven = block("b", 0, {1: 1e7, 2: 1e-3, 3: 2e-6}, min_ratio=0)
    case["bids"].append(blocks("evil", vast, uneven) | {"node": "b"})
    assert clear_checked(DAY, read_case(case).book).set_aside.keys() <= {"evil"}


@pytest.mark.parametrize(("flows", "is_right"), [([[4], [0]], True), ([[3], [-1]], False)])
def test_the_checker_holds_flows_to_the_reactances(flows, is_right):
    lines = [
        {"from": "a", "to": "b", "reactance": 0.1},
        {"from": "b", "to": "a", "reactance": 0.2, "shift_mw": 2},
    ]
    plant, town = steps("plant", (1, "sell", 9, 20)), steps("town", (1, "buy", 4, 90))
    book = day(plant | {"node": "a"}, town | {"node": "b"}, network={"lines": lines}).book
    given = Answer({"a": [20], "b": [20]}, flows, [BidSchedule([4], {}, [0]), BidSchedule([-4], {}, [0])])
    wrong = [] if is_right else ["the flows round a loop do not follow the reactances"]
    assert list(broken_rules(book.terms, book.bids, given)) == wrong


def test_prices_that_could_not_be_centred_say_so(monkeypatch):
    town = steps("town", (1, "buy", 1, 100), (2, "buy", 3, 100))
    case = day(town, blocks("plant", block("run", 60, {1: 1, 2: 3})), periods=2)
    assert "prices_centred" not in answer(case)
    monkeypatch.setattr("twosettle.mechanisms.solver.nearest._MAX_STEPS", 0)
    found = answer(case)
    assert (found["prices_centred"], found["objective"]) == (False, 160)


@pytest.mark.parametrize("bidders", [1, 2, 10])
def test_a_flood_of_blocks_does_not_crowd_out_the_others(bidders):
    draw = random.Random(1)
    town = steps("town", (1, "buy", 100, 90), (2, "buy", 5, 90), (2, "sell", 9, 80))
    flood = [
        block(f"b{n}", draw.uniform(30, 50), {1: draw.uniform(200, 900)}, ("buy", "sell")[n % 2])
        for n in range(100)
    ]
    plant = blocks("plant", block("run", 20, {2: 4}))
    floods = [blocks(f"flood-{n}", *flood[n::bidders]) for n in range(bidders)]
    found = answer(day(town, plant, *floods, periods=2, max_work=1))
    assert found["gap"] > 0
    assert found["participants"]["plant"]["ratios"] == {"run": 1}
