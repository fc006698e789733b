"""The examples on real data, through the pipeline."""

import os
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from examples import italian_day, rts_week
from examples.day_books import italian_case
from tests.support.market import FakeClock, embedded_desk
from twosettle.cases import answer, read_case

pytestmark = pytest.mark.skipif(not os.environ.get("TWOSETTLE_SOAK"), reason="long: set TWOSETTLE_SOAK=1")


@pytest.mark.e2e
def test_an_italian_day_on_kafka_posts_the_payments_of_its_case(real_data, cluster):
    folder, day = real_data / "italy", "2025-04-02"
    result = italian_day.run(cluster.desk.remote, folder, day)
    expected = answer(read_case(italian_case(folder, day)))
    assert result["objective"] == pytest.approx(2_424_577_714.84, abs=0.01)
    assert result["report"]["prices"] == expected["prices"]
    balances = cluster.desk.balances()
    for name, own in expected["participants"].items():
        live = result["participants"][f"gme-{name}"]
        assert float(live["day_ahead"]) == pytest.approx(float(own["day_ahead"]), abs=1e-4)
        assert balances.get(f"gme-{name}", 0) == Decimal(live["day_ahead"]) + Decimal(live["real_time"])
    kept = sum(Decimal(own["real_time"]) for own in result["participants"].values()) + balances["market:gme"]
    assert float(kept) == pytest.approx(expected["congestion_rent"], abs=1e-3)


@pytest.mark.parametrize("exchange", [False, True])
def test_two_hours_of_rts_gmlc_settle_on_a_stored_grid(real_data, tmp_path, exchange):
    with embedded_desk(tmp_path, FakeClock(datetime.now(UTC))) as desk:
        totals = rts_week.run(desk.remote, rts_week.System(real_data / "rts-gmlc"), 2, exchange)
        balances = desk.balances()
    assert totals["load, MWh"] == pytest.approx(4_474.979 + 4_246.691, abs=0.1)
    paid = sum(amount for account, amount in balances.items() if "-load-" in account)
    assert totals["paid by loads, $"] == pytest.approx(-float(paid)) and paid < 0
