import pytest

from tests.processors.dispatch.support import current, go_to, sample, sell_noon, send
from tests.support.records import signed
from twosettle.errors import Refusal


def test_a_feed_writes_only_the_meters_of_its_key_and_a_participant_none(desk, clock):
    sell_noon(desk)
    go_to(desk, clock, 0)
    desk.remote.post("/meters", {"id": "other", "participant": "mill"})
    feed = desk.remote.post("/keys", {"holder": "scada", "role": "feed", "meters": ["farm"]})
    as_feed = desk.remote.acting_as(feed["token"])
    receipt = send(as_feed, sample(0, 1, "other"), sample(0, "9.0"))
    assert (receipt["status"], receipt["items"][0]["code"]) == ("partly_accepted", "forbidden")
    assert as_feed.get(f"/receipts/telemetry/{receipt['id']}") == receipt
    with pytest.raises(Refusal, match="needs the role"):
        send(desk.as_("mill"), sample(0, 12))
    message = {"id": "on-the-topic", "samples": [sample(0, 12)]}
    for key in (desk.keys["mill"], feed | {"secret": "guessed"}):
        desk.platform.transport.publish(signed(key, message, "telemetry"))
    assert desk.as_("mill").get("/receipts/telemetry/on-the-topic")["items"][0]["code"] == "forbidden"
    assert [each["code"] for each in desk.remote.get("/dead-letters")] == ["bad_signature"]
    assert current(desk)["pumps"] == (0, 3, False)


@pytest.mark.parametrize(
    ("capacity_mw", "item", "code", "field", "cause"),
    [
        (12, sample(0, 9000), "implausible", "mw", "the capacity is 12 MW"),
        (12, sample(0, -9), "implausible", "mw", "backwards"),
        (12, sample(60, 9), "implausible", "at", "in the future"),
        (None, sample(0, 9000), "implausible", "mw", "the forecast ends at 12 MW"),
        (None, sample(-120, 1e6), "implausible", "mw", "25,000 MW"),
        (12, sample(0, 9, "fram"), "unknown_meter", "meter", "'fram'"),
        (12, sample(0, "nan"), "invalid_field", "mw", "finite"),
        (12, sample(0, True), "invalid_field", "mw", ""),
        (12, sample(0, 9) | {"at": "2030-01-10T12:00:00"}, "invalid_field", "at", ""),
        (12, sample(0, 9) | {"unit": "kW"}, "unknown_field", "unit", ""),
    ],
)
def test_a_bad_sample_is_refused_by_its_cause_and_spoils_no_other(
    desk, clock, capacity_mw, item, code, field, cause
):
    sell_noon(desk, capacity_mw=capacity_mw)
    go_to(desk, clock, 0)
    receipt = send(desk.remote, item, sample(0, 9))
    (refused,) = receipt["items"]
    assert (refused["item"], refused["code"], refused["field"]) == ("samples[0]", code, field)
    assert cause in refused["reason"]
    assert current(desk)["pumps"] == (0, 3, False)


def test_a_plant_that_stands_still_may_draw_a_little(desk, clock):
    sell_noon(desk)
    go_to(desk, clock, 0)
    assert send(desk.remote, sample(0, -0.05))["counts"] == {"accepted": 1}
    assert current(desk) == {"mill": (0, 0, False), "pumps": (0, 0, False)}
