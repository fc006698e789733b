"""RTS-GMLC's four wind farms, replayed through the real processor.

Each hour, 40 buyers have equal blocks in a queue that ends at 1.3 times the day-ahead forecast. Each sample
is the mean of the five minutes just ended, and says so. The figure is Σ |told − delivered| as a share of all
deliveries.
"""

import csv
import os
from datetime import UTC, datetime, timedelta

import pytest

from tests.processors.dispatch import slow_method
from tests.support.market import HOUR
from tests.support.records import signed
from twosettle.events.auctions import BookSealed, Heading
from twosettle.processors.clearing.queries import clear_book
from twosettle.processors.dispatch.queries import find_period
from twosettle.processors.wiring import find_processor
from twosettle.runtime.embedded import EmbeddedRunner
from twosettle.runtime.step import emit

NEW_YEAR = datetime(2020, 1, 1, tzinfo=UTC)
CAPACITY_MW = {"309": 148.3, "317": 799.1, "303": 847, "122": 713.5}
TRIAL_PERCENT = {"309": 3.9, "317": 2.5, "303": 3.0, "122": 2.4}
BUYERS = [f"buyer-{place}" for place in range(40)]


def column(path, farm):
    with path.open() as file:
        return [float(row[f"{farm}_WIND_1"]) for row in csv.DictReader(file)]


class Farm:
    def __init__(self, real_data, name):
        self.name = name
        self.blocks_mwh = [
            round(1.3 * mw / len(BUYERS), 6) for mw in column(real_data / "rts-gmlc/DAY_AHEAD_wind.csv", name)
        ]
        self.means_mw = column(real_data / "rts-gmlc/REAL_TIME_wind.csv", name)

    def sample_mw(self, step):
        return self.means_mw[max(step - 1, 0)]

    def award(self, hour):
        """The forecast covers the whole queue, so every block wins. A higher value is served sooner."""
        start, block_mwh = NEW_YEAR + hour * HOUR, self.blocks_mwh[hour]
        about = {"market": "wind", "mechanism": "random-power-vcg", "currency": "EUR", "auctioneer": "farm"}
        forecast = {"kind": "samples", "mwh": [block_mwh * len(BUYERS)]}
        bids = [
            {"participant": name, "blocks": [{"mwh": block_mwh, "value": 100 - place, "shortfall_cost": 0}]}
            for place, name in enumerate(BUYERS)
        ]
        book = BookSealed(
            auction=Heading(id=f"wind-{hour}", start=start, end=start + HOUR, **about),
            digest="",
            terms={"generator": "farm", "lot_mwh": block_mwh, "forecast": forecast},
            bids=bids,
        )
        return clear_book(book)[1]

    def replay(self, desk, hours):
        """Returns each hour's MWh told, by buyer. Only dispatch runs, and it is sent a day at a time."""
        desk.join("farm", meter=True, capacity_mw=CAPACITY_MW[self.name])
        key = desk.remote.post("/keys", {"holder": "scada", "role": "feed", "meters": ["farm"]})
        store, told = desk.platform.store, {}
        runner = EmbeddedRunner(store, [find_processor("dispatch")])
        for first in range(0, hours, 24):
            sold = [hour for hour in range(first, first + 24) if self.blocks_mwh[hour]]
            with store.write() as tx:
                emit(runner, tx, [self.award(hour) for hour in sold])
            samples = [
                {
                    "meter": "farm",
                    "at": NEW_YEAR + timedelta(minutes=5 * step),
                    "mw": self.sample_mw(step),
                    "mean": True,
                }
                for step in range(12 * first, 12 * (first + 24))
            ]
            runner.publish(signed(key, {"id": f"day-{first}", "samples": samples}, "telemetry"))
            with store.read() as tx:
                for hour in sold:
                    period = find_period(tx, f"wind-{hour}")
                    told[hour] = {name: period.told_in_all_mwh(name) for name in BUYERS}
        return told

    def dues(self, hour):
        return slow_method.in_queue(dict.fromkeys(BUYERS, self.blocks_mwh[hour]))

    def error_percent(self, told):
        missed = delivered = 0
        for hour, by_buyer in told.items():
            for name, mwh in self.dues(hour)(
                {"farm": sum(self.means_mw[12 * hour : 12 * hour + 12]) / 12}
            ).items():
                missed, delivered = missed + abs(by_buyer[name] - mwh), delivered + mwh
        return 100 * missed / delivered


@pytest.mark.parametrize("name", CAPACITY_MW)
def test_two_days_give_what_the_slow_method_gives(desk, real_data, name):
    farm = Farm(real_data, name)
    told = farm.replay(desk, 48)
    for hour in list(told)[::4]:
        samples = {
            "farm": [(5 * step, slow_method.Mean(farm.sample_mw(12 * hour + step))) for step in range(12)]
        }
        awards = dict.fromkeys(BUYERS, farm.blocks_mwh[hour])
        sent = slow_method.instructions(60, samples, {"farm": 0}, awards, farm.dues(hour))
        assert told[hour] == {
            each: pytest.approx(slow_method.told(sent[each], 60), abs=1e-5) for each in BUYERS
        }
    awarded = {hour: dict.fromkeys(BUYERS, farm.blocks_mwh[hour]) for hour in told}
    assert farm.error_percent(told) < farm.error_percent(awarded) / 5


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("name", CAPACITY_MW)
def test_the_whole_year_comes_within_0_3_points_of_the_trial(desk, real_data, name):
    farm = Farm(real_data, name)
    told = farm.replay(desk, len(farm.blocks_mwh))
    awarded = {hour: dict.fromkeys(BUYERS, farm.blocks_mwh[hour]) for hour in told}
    print(f"{name}: {farm.error_percent(told):.2f}%; on its award alone {farm.error_percent(awarded):.1f}%")
    assert farm.error_percent(told) == pytest.approx(TRIAL_PERCENT[name], abs=0.3)


test_the_whole_year_comes_within_0_3_points_of_the_trial.__test__ = os.environ.get("TWOSETTLE_SOAK") == "1"
