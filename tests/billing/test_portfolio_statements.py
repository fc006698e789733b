from decimal import Decimal

import pytest

from tests.billing.en16931 import e_invoices
from tests.billing.support import CUSTOMER, ISSUER, by_account, issue, lines, set_details
from tests.support.market import HOUR, NOON
from tests.support.portfolio import METERS, PRICES, Pool


@pytest.fixture
def pool(desk, clock):
    """The example's hour, with a fee of 1. The day's other hours meter nothing."""
    pool = Pool(desk, fee_per_metered_mwh="1").example()
    set_details(desk, "issuer", **ISSUER | {"self_billed_tax": "10"})
    for name in METERS:
        set_details(desk, name, **CUSTOMER)
    clock.advance(days=30)
    return pool


def issued(desk, month="2030-01"):
    return by_account(issue(desk, month, unsettled=True))


def invoiced(statement):
    rows = (line for invoice in statement["invoices"] for line in invoice["lines"])
    return [
        (each["supply"], each["description"], Decimal(each["mwh"]), Decimal(each["amount"])) for each in rows
    ]


def test_each_member_has_its_energy_its_imbalance_and_its_fee_under_the_right_tax(desk, pool):
    statements = issued(desk)
    fee = "Fees on metered energy: pool"
    assert invoiced(statements["coast"]) == [
        ("self_billed", "Energy: pool", 10, 800),
        ("self_billed", "Imbalance: pool", -4, -800),
        ("fees", fee, -6, -6),
    ]
    assert invoiced(statements["hill"]) == [("self_billed", "Energy: pool", 6, 468), ("fees", fee, -6, -6)]
    assert invoiced(statements["mill"]) == [
        ("energy", "Energy: pool", -4, -360),
        ("energy", "Imbalance: pool", 1, 200),
        ("fees", fee, -3, -3),
    ]
    assert [statements[name]["tax"] for name in METERS] == ["-1.50", "45.30", "-40.75"]
    for name, energy in {"coast": [6, 10, -4], "hill": [6, 6, 0], "mill": [-3, -4, 1]}.items():
        (row,) = desk.remote.get(f"/statements/{statements[name]['id']}/document")["by_market"]
        assert [Decimal(row[f"{each}_mwh"]) for each in ("metered", "traded", "imbalance")] == energy
        assert e_invoices(desk.remote, statements[name])
    assert [Decimal(line["price"]) for line in lines(desk, statements["hill"])] == [78, 1]
    assert statements["outside:grid"]["total"] == "400.00" and not statements["outside:grid"]["invoices"]
    pool.check_audit()


def test_a_member_that_buys_back_has_two_supplies(desk, pool):
    pool.trade("back", "outside:exchange", "coast", 3, 100)
    assert invoiced(issued(desk)["coast"])[:3] == [
        ("self_billed", "Energy: pool", 10, 800),
        ("self_billed", "Imbalance: pool", -1, -20),
        ("energy", "Energy: pool", -3, -300),
    ]


def test_a_late_reading_is_credited_with_its_energy_and_explained_with_its_version(desk, pool, clock):
    issued(desk)
    pool.read(version=2, hill=5)
    clock.advance(days=30)
    hill = issued(desk, "2030-02")["hill"]
    assert [(each["type"], each["corrects"]) for each in hill["invoices"]] == [
        ("credit_note", ["hill-EUR-0001-1"]),
        ("credit_note", ["hill-EUR-0001-2"]),
    ]
    assert invoiced(hill)[0] == ("self_billed", "Energy: pool, earlier periods", -1, -78)
    own = desk.as_("hill")
    (before,), (after,) = (own.get(f"/statements/hill-EUR-000{n}/explanation")["periods"] for n in (1, 2))
    for period, reading in ((before, (1, "6.000000")), (after, (2, "5.000000"))):
        assert [
            (each["version"], each["value"]) for each in period["readings"] if "meter" in each["series"]
        ] == [reading]
    assert "went from 6 MWh to 5 MWh" in after["corrections"][0] and "coast" not in str(after)
    pool.check_audit()


def test_an_explanation_gives_the_cause_of_an_imbalances_price(desk, pool):
    pool.read(NOON + HOUR, coast=1, hill=0, mill=0), pool.price(NOON + HOUR, **PRICES)
    for account in issued(desk).values():
        assert desk.remote.get(f"/statements/{account['id']}/explanation")["split"]["tax"] == account["tax"]
    found = desk.as_("coast").get("/statements/coast-EUR-0001/explanation")
    assert [found["split"][name] for name in ("energy", "imbalance", "fees")] == [
        "800.00",
        "-780.00",
        "-7.00",
    ]
    short, long = (each for each in found["periods"] if each["part"] == "imbalance")
    assert (short["price"], long["price"]) == ("200.000000", "20.000000")
    assert "The whole portfolio was short" in short["reason"] and "was long" in long["reason"]
