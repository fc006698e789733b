import json
from pathlib import Path

import pytest

from twosettle.cases import answer, load_case, read_case
from twosettle.errors import Refusal
from twosettle.mechanisms.network import Network, lines

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "cases" / "uniform-price-network.json"


def line(ends, **rest):
    return {"from": ends[0], "to": ends[1], **rest}


def bid(name, node, side, *blocks):
    return {
        "participant": name,
        "node": node,
        "side": side,
        "blocks": [{"mwh": m, "price": p} for m, p in blocks],
    }


def case(grid, *bids, **terms):
    return {
        "auction": {"mechanism": "uniform-price", "network": {"lines": grid}, **terms},
        "bids": list(bids),
    }


def cleared(*parts, **terms):
    return answer(read_case(case(*parts, **terms)))


def awards(found):
    return {name: own["award"] for name, own in found["participants"].items()}


def test_the_pjm_grid_has_its_published_prices_and_rent():
    path = ROOT / "tests" / "cases" / "two-sided" / "network-pjm-5-bus.json"
    found = answer(load_case(path))
    assert found["prices"] == pytest.approx(
        json.loads(path.with_suffix(".expected").read_text())["prices"], abs=1e-5
    )
    assert found["congestion_rent"] == pytest.approx(14_957.29, abs=0.005)
    assert [(each["line"], each["flow_mw"]) for each in found["binding"]] == [("bus-4-bus-5", -240)]


def test_each_participant_is_paid_and_settled_at_its_own_node():
    found = answer(load_case(EXAMPLE))
    assert (found["prices"], found["flows"]) == ({"city": 100, "coast": 0, "valley": 50}, [60, 0, 60])
    paid = {name: (own["day_ahead"], own["real_time"]) for name, own in found["participants"].items()}
    assert paid == {"farm": (0, -200), "gas": (3_000, 300), "town": (-12_000, 0)}
    assert found["congestion_rent"] == 9_000


def test_an_explanation_splits_the_price_and_names_the_lines():
    example = load_case(EXAMPLE)
    told = example.mechanism.explain(example.book, "gas", example.actuals)
    assert "100 for energy, -50 for congestion on coast-city" in told.award
    assert [each.amount for each in told.day_ahead] == [6_000, -3_000]
    assert "Lines that bind: coast-city" in example.mechanism.explain(example.book, "town", None).award
    zones = read_case(
        case(
            [line("ab", limit_mw=2, id="cable")],
            bid("s", "a", "sell", (9, 10)),
            bid("t", "b", "buy", (9, 70)),
        )
    )
    assert (
        "70 for energy, -60 for congestion on cable" in zones.mechanism.explain(zones.book, "s", None).award
    )


@pytest.mark.parametrize("kind", [{}, {"reactance": 0.3}])
def test_a_line_that_is_exactly_full_gives_the_lowest_price_on_each_side(kind):
    bids = bid("s", "a", "sell", (5, 10)), bid("t", "b", "buy", (5, 50), (1, 30))
    assert cleared([line("ab", limit_mw=5, **kind)], *bids)["prices"] == {"a": 10, "b": 30}
    assert cleared([line("ab", limit_mw=5.000001, **kind)], *bids)["prices"] == {"a": 30, "b": 30}


def test_equal_offers_share_pro_rata_as_far_as_the_lines_allow():
    grid = [line("ad", limit_mw=1), line("bd"), line("cd", reactance=0.2)]
    offers = [bid(node, node, "sell", (mwh, 20)) for node, mwh in (("a", 30), ("b", 10), ("c", 20))]
    assert awards(cleared(grid, *offers, bid("d", "d", "buy", (10, 90)))) == {"a": 1, "b": 3, "c": 6, "d": 10}


def test_islands_and_closed_lines_have_prices_of_their_own_or_none():
    grid = [
        line("ab", reactance=0.1),
        line("cd"),
        line("be", limit_mw=0),
        line("fb", limit_mw=0, reverse_limit_mw=5),
    ]
    found = cleared(
        grid,
        *(bid("a", "a", "sell", (9, 10)), bid("b", "b", "buy", (5, 50))),
        *(bid("c", "c", "sell", (3, 30)), bid("d", "d", "buy", (5, 70))),
        *(bid("e", "e", "buy", (5, 99)), bid("f", "f", "sell", (5, 1))),
    )
    assert found["prices"] == {"a": 10, "b": 10, "c": 70, "d": 70, "e": None, "f": None}
    assert awards(found) == {"a": 5, "b": 5, "c": 3, "d": 3, "e": 0, "f": 0}


def test_parallel_lines_share_by_susceptance_and_nothing_circles_on_links():
    bids = bid("s", "a", "sell", (9, 10)), bid("t", "b", "buy", (6, 50))
    assert cleared([line("ab", reactance=0.1), line("ba", reactance=0.2)], *bids)["flows"] == [4, -2]
    assert cleared([line("ab", reactance=0.1), line("ab", reactance=-0.4)], *bids)["flows"] == [8, -2]
    assert cleared([line("ab"), line("bc", limit_mw=99), line("ca")], *bids)["flows"] == [4, -2, -2]


def test_prices_for_each_mwh_are_the_same_in_a_quarter_of_an_hour():
    hour = json.loads(EXAMPLE.read_text())
    quarter = json.loads(EXAMPLE.read_text())
    quarter["auction"]["hours"] = 0.25
    for each in quarter["bids"]:
        each["blocks"][0]["mwh"] /= 4
    long, short = answer(read_case(hour)), answer(read_case(quarter))
    assert [short[key] for key in ("prices", "flows", "binding")] == [
        long[key] for key in ("prices", "flows", "binding")
    ]
    assert short["congestion_rent"] == long["congestion_rent"] / 4


def test_no_bids_give_no_prices():
    found = cleared([line("ab", reactance=0.1, limit_mw=1)])
    assert (found["prices"], found["flows"], found["price"]) == ({"a": None, "b": None}, [0], None)


@pytest.mark.parametrize(
    ("grid", "node", "code", "field"),
    [
        ([line("ab")], "z", "unknown_node", "bids[0].node"),
        ([line("ab")], None, "missing_field", "bids[0].node"),
        ([line("ab"), line("ab", reactance=0)], "a", "zero_reactance", "auction.network.lines[1].reactance"),
        ([line("aa")], "a", "line_to_itself", "auction.network.lines[0].to"),
        ([line("ab", limit_mw=-1)], "a", "invalid_field", "auction.network.lines[0].limit_mw"),
        ([line("ab", limit_mw=[1, 2])], "a", "invalid_field", "auction.network.lines[0].limit_mw"),
        ([line("ab", id="x"), line("ba", id="x")], "a", "invalid_field", "auction.network.lines[1].id"),
        ([line("ab", losses=0.1)], "a", "unknown_field", "auction.network.lines[0].losses"),
        (
            [line("ab", reactance=0.3), line("ab", reactance=-0.3)],
            "a",
            "singular_network",
            "auction.network.lines",
        ),
        ([line("ab")] * (lines.MAX_LINKS + 1), "a", "grid_too_large", "auction.network.lines"),
    ],
)
def test_a_faulty_network_or_node_is_refused_by_name(grid, node, code, field):
    with pytest.raises(Refusal) as caught:
        read_case(case(grid, bid("s", node, "sell", (1, 1))))
    assert (caught.value.code, caught.value.field) == (code, field)


def test_a_node_is_refused_where_there_is_no_network():
    with pytest.raises(Refusal, match="no network"):
        read_case({"auction": {"mechanism": "uniform-price"}, "bids": [bid("s", "a", "sell", (1, 1))]})


def test_every_line_has_a_name_of_its_own():
    network = Network.parse({"lines": [line("ab"), line("ab"), line("bc", id="a-b#2"), line("ba")]})
    assert network.line_names() == ["a-b", "a-b#3", "a-b#2", "b-a"]
