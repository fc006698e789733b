"""The example package, built and installed as a researcher's own would be."""

import json
import shutil
import sys

import pytest

import twosettle
from tests.conftest import ROOT
from tests.support.commands import run
from twosettle import mechanisms

EXAMPLE = ROOT / "examples" / "plugin"
CASE = json.loads((EXAMPLE / "case.json").read_text())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plug-in")
    source = shutil.copytree(EXAMPLE, folder / "source")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", folder / "site"]
    run(sys.executable, "-m", "pip", "install", *options, source)
    return folder / "site"


@pytest.fixture
def installed(site, monkeypatch):
    def forget():
        mechanisms._plug_ins.cache_clear()
        mechanisms.find.cache_clear()

    monkeypatch.syspath_prepend(site)
    forget()
    yield
    forget()


def test_it_is_listed_answers_a_case_and_conforms(installed):
    assert mechanisms.names() == (*mechanisms.NAMES, "second-price")
    hydro = twosettle.clear(CASE)["participants"]["hydro"]
    assert hydro == {"award": 10, "delivered": 8, "day_ahead": 650, "real_time": -300}
    twosettle.check_mechanism(CASE)


def test_it_runs_from_the_bids_to_the_ledger_with_explanations_and_the_audit(installed, desk):
    terms = dict(CASE["auction"])
    desk.market("firm", terms.pop("mechanism"), terms=terms)
    auction = desk.open(market="firm")
    for bid in CASE["bids"]:
        desk.join(bid["participant"], meter=True, credit_limit="2000")
        assert desk.bid(bid["participant"], auction, {"price": bid["price"]})["status"] == "accepted"
    assert desk.bid("gas", auction, {"price": -1}, revision=2)["field"] == "bid.price"
    desk.close(auction)
    desk.read(8, meter="hydro")
    assert desk.auction(auction)["state"] == "settled"
    assert desk.balances()["hydro"] == 350
    explained = desk.remote.get(f"/auctions/{auction}/explanations/hydro")
    assert [line["amount"] for line in explained["real_time"]["lines"]] == ["-300.000000"]
    audit = desk.remote.get("/audit")
    assert (audit["checked"], audit["findings"]) == (1, [])


def test_a_broken_package_is_named_and_cannot_replace_a_built_in_mechanism(installed, tmp_path, monkeypatch):
    (folder := tmp_path / "broken-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[twosettle.mechanisms]\ngone = gone:X\nreserve = gone:X\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(twosettle.Refusal, match="installed as gone:X, which cannot be loaded"):
        mechanisms.find("gone")
    assert mechanisms.find("reserve").name == "reserve"
