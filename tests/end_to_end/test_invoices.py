"""From a spreadsheet of customers to paid e-invoices, by the commands and the console of a running server."""

import json
import secrets
from decimal import Decimal

import httpx
import pytest

from tests.billing.en16931 import EInvoice
from tests.billing.support import ISSUER, set_details
from tests.support.commands import plain_environment, twosettle
from tests.support.market import HOUR, PAST_NOON, Desk, eventually
from tests.support.serving import served_by_command
from tests.web.console.support import Visitor


@pytest.fixture(params=["embedded", pytest.param("kafka", marks=pytest.mark.e2e)])
def server(request, tmp_path):
    """The operator's desk, and its token."""
    if request.param == "kafka":
        desk = request.getfixturevalue("cluster").desk
        yield desk, desk.keys["operator"]["token"]
        set_details(desk, "issuer", **dict.fromkeys(ISSUER))
        return
    with served_by_command(tmp_path / "market", tmp_path / "serve.log") as (_, remote):
        yield Desk(remote), json.loads((tmp_path / "market" / "operator.key").read_text())["token"]


def test_a_plant_is_self_billed_charged_on_its_meter_explained_and_paid_from_the_banks_file(server, tmp_path):
    (desk, token), name = server, f"m{secrets.token_hex(3)}"
    url, plant, mill = str(desk.remote.http.base_url), f"{name}-plant", f"{name}-mill"
    environment = plain_environment() | {"TWOSETTLE_URL": url, "TWOSETTLE_TOKEN": token}

    def command(*words):
        return twosettle(*words, environment=environment, cwd=tmp_path)

    (tmp_path / "people.csv").write_text(
        "participant,meter,capacity_mw,legal_name,address,country,tax_id,self_billed_tax\n"
        f"{plant},{plant},20,Hill <Wind>,Bakken 1,DK,DK11111114,reverse_charge\n"
        f"{mill},{mill},20,Old Mill,Lane 2,DK,,\n"
    )
    command("participant", "import", "people.csv", "--keys", "keys")
    set_details(desk, "issuer", **ISSUER)
    desk.market(name, "uniform-price", fee_per_metered_mwh="0.5")
    auction = desk.open(PAST_NOON, market=name)
    for bidder, side in ((plant, "sell"), (mill, "buy")):
        desk.keys[bidder] = json.loads((tmp_path / "keys" / f"{bidder}.key").read_text())
        desk.bid(bidder, auction, {"side": side, "blocks": [{"mwh": 10, "price": 80}]})
    desk.close(auction)
    desk.read(8, PAST_NOON, meter=plant), desk.read(10, PAST_NOON, meter=mill)
    desk.feed(prices=[{"market": name, "start": PAST_NOON, "end": PAST_NOON + HOUR, "price": 100}])
    desk.until(auction, "settled")

    for account in (plant, mill):
        command("statement", "issue", account, "--month", "2021-01", "--timezone", "UTC", "--out", "out")
    energy, fees = (EInvoice((tmp_path / "out" / f"{plant}-EUR-0001-{n}.xml").read_bytes()) for n in (1, 2))
    assert (energy.type_code, energy["PayableAmount"], fees["TaxInclusiveAmount"]) == (
        "389",
        "595.00",
        "5.00",
    )
    assert "8 MWh, version 1, actual" in command("statement", "explain", f"{plant}-EUR-0001")

    bank = f"Date;Amount;Currency;Text\n13.02.2021;-595,00;EUR;{plant}-EUR-0001\n"
    (tmp_path / "bank.csv").write_text(bank)
    assert f"{plant}-EUR-0001" in command("ledger", "import", "bank.csv")
    bank += f"14.02.2021;1006,25;EUR;{mill.upper()} EUR 0001\n14.02.2021;-9,00;EUR;<b>Bank charge\n"
    with httpx.Client(base_url=url, timeout=120, verify=False) as http:
        visitor = Visitor(http, token)
        checked = visitor.check("/upload/cash", file=("bank.csv", bank.encode()))
        for text in ("Record 1 payment", "Recorded before: 1 payment", "<b>Bank charge"):
            assert text in checked.text
        assert "Record it" in visitor.confirm(checked).text
        assert f"/invoices/{plant}-EUR-0001-1/xml" in visitor.open(f"/statements?participant={plant}").html
        assert "Hill <Wind>" in visitor.open(f"/invoices/{plant}-EUR-0001-1/html").text
        assert (
            "What moved the imbalance most" in visitor.open(f"/statements/{plant}-EUR-0001/explanation").text
        )
    eventually(lambda: desk.balances().keys().isdisjoint({plant, mill}))
    assert desk.balances()[f"fees:{name}"] == Decimal(9)
    assert desk.remote.get("/audit", market=name)["findings"] == []
