import gzip

import pytest

from tests.formats.test_directions import farm_in_nem12
from tests.formats.test_price_kinds import DAY_AHEAD
from tests.support.repairs import refusal_of

pytestmark = pytest.mark.e2e


def test_uploads_keep_their_directions_and_kinds_and_are_bounded(cluster, stall):
    desk, (auction,) = stall.desk, stall.open(1)
    cluster.send(stall.buyer, message := stall.message(auction))
    assert stall.verdict(message) == "accepted"
    rows = gzip.compress(b"mwh,value,shortfall_cost\n" + b"1,2,3\n" * 300_000)
    refusal = refusal_of(desk.as_(stall.buyer).post, "/uploads/bids", rows, market=stall.name)
    assert refusal.code == "archive_too_large"
    desk.close(auction)
    assert desk.remote.post("/uploads/readings", farm_in_nem12(), meter=stall.farm)["counts"] == {
        "accepted": 96
    }
    cluster.wait_until_idle()
    assert [each["value"] for each in desk.auction(auction)["realisations"]] == ["3.000000"]

    document = DAY_AHEAD["ENTSO-E's document"].encode()
    assert "day-ahead" in str(refusal_of(desk.remote.post, "/uploads/prices", document, market=stall.name))

    # The client's strips, through Kafka alone, and a strike that finds its reading inside one.
    found = desk.auction(auction)
    hour = {"meter": stall.farm, "start": found["start"], "end": found["end"], "interval_seconds": 900}
    correction = hour | {"unit": "kWh", "direction": "export", "version": 2, "values": [1_500, "1500.0"] * 2}
    with cluster.client("operator") as client:
        assert client.receipt(client.submit_reading_strips([correction])).counts == {"accepted": 4}
    cluster.wait_until_idle()
    (realised,) = desk.auction(auction)["realisations"]
    desk.remote.post(f"/readings/{realised['readings'][-1]}/strike", {"reason": "A test signal"})
    cluster.wait_until_idle()
    (again,) = desk.auction(auction)["realisations"]
    assert (realised["value"], again["value"], again["partly_replaced"]) == ("2.000000", "2.500000", True)
