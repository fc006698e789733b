"""The synthetic days that `twosettle demo` plays."""

from typing import NamedTuple

from twosettle.formats.bids.fields import FileBid
from twosettle.studies.replay.driver import Scenario
from twosettle.studies.replay.synthetic import synthetic_buyers, synthetic_day


class Demo(NamedTuple):
    about: str
    bidder: str
    scenario: Scenario


def _one_plant() -> Demo:
    terms = {"generator": "wind-farm", "lot_mwh": 1, "reserve_price": 10}
    market = {"id": "demo", "mechanism": "random-power-vcg", "currency": "EUR", "terms": terms}
    scenario = Scenario(market, synthetic_day(40, seed=1), synthetic_buyers(6, 40, 1, seed=1))
    return Demo("a 40 MW wind farm sells to six buyers by random-power-vcg", "buyer", scenario)


def _pool() -> Demo:
    terms = {"pricing": "vcg", "correlation": 0.6, "price_cap": 500}
    market = {"id": "pool", "mechanism": "random-power-exchange", "currency": "EUR", "terms": terms}
    plants = {
        "coast-farm": synthetic_day(20, seed=1),
        "hill-farm": synthetic_day(12, seed=2, calm_hour=6),
        "plain-farm": synthetic_day(8, seed=3, calm_hour=0),
    }
    others = [
        FileBid("biogas", None, None, {"firm": [{"mwh": 3, "price": 48}]}),
        FileBid("engine", None, None, {"backup": [{"mwh": 4, "price": 95}]}),
    ]
    bids = [*synthetic_buyers(6, 40, 1, seed=1), *others]
    scenario = Scenario(market, plants["coast-farm"], bids, plants, {"biogas": 3, "engine": 4})
    about = "three wind farms, firm supply and backup serve six buyers by random-power-exchange"
    return Demo(about, "bidder", scenario)


DEMOS = {"random-power-vcg": _one_plant, "random-power-exchange": _pool}
