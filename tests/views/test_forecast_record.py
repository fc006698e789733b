import numpy as np
import pytest
from scipy.stats import norm

from tests.support.market import HOUR, NOON
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import read_forecast
from twosettle.views.calibration import LEVELS, chance_of_ranks, pinball_loss, rank

FAIR = {"kind": "discrete", "mwh": [0, 1, 2, 3], "probability": [0.25] * 4}
CERTAIN = {"kind": "samples", "mwh": [3]}


def play(desk, outputs, apart=12 * HOUR):
    periods = [{"start": NOON + n * apart, "end": NOON + n * apart + HOUR} for n in range(len(outputs))]
    desk.close(*desk.remote.post("/auctions", {"market": "wind", "auctions": periods})["auctions"])
    desk.feed(
        readings=[
            each | {"meter": "farm", "value": mwh, "unit": "MWh"}
            for each, mwh in zip(periods, outputs, strict=True)
        ]
    )


def test_a_bidder_sees_that_a_fair_forecast_is_calibrated(desk, clock):
    desk.wind_market(forecast=FAIR)
    assert desk.as_("a").get("/markets/wind/forecast-record")["periods"] == 0
    play(desk, [0, 1, 2, 3] * 4)
    desk.close(desk.open(NOON - HOUR))
    clock.now = NOON
    found = desk.as_("a").get("/markets/wind/forecast-record")
    assert [found[name] for name in ("periods", "unread", "bias_mwh", "too_hopeful")] == [16, 1, 0, False]
    assert [each["observed"] for each in found["calibration"]] == pytest.approx(LEVELS)
    assert desk.remote.get("/markets/wind/forecast-record", end=NOON + HOUR)["bias_mwh"] == 1.5


def test_a_seller_that_claims_its_top_output_as_certain_is_flagged(desk):
    desk.wind_market(forecast=CERTAIN)
    play(desk, [0, 1, 2, 3] * 6)
    found = desk.as_("a").get("/markets/wind/forecast-record")
    assert (found["bias_mwh"], found["pinball_loss_mwh"]) == pytest.approx((1.5, 0.75))
    assert (found["too_hopeful"], found["chance"] < 0.001) == (True, True)


def test_one_bad_day_flags_nobody(desk):
    desk.wind_market(forecast=FAIR)
    play(desk, [0] * 12, apart=HOUR)
    found = desk.remote.get("/markets/wind/forecast-record")
    assert (found["mean_rank"], found["too_hopeful"]) == (0.125, False)


def test_the_forecasts_in_a_bid_are_its_bidders_and_the_staffs_to_see(desk):
    for name in ("farm", "rival"):
        desk.join(name, meter=True, capacity_mw=10)
    desk.market(mechanism="contract-vcg", terms={"price": 40})
    auction = desk.open()
    desk.bid("farm", auction, {"forecast": CERTAIN})
    desk.close(auction)
    desk.read(2)
    path = "/markets/wind/forecast-record"
    assert desk.as_("farm").get(path, participant="farm")["bias_mwh"] == 1
    assert desk.as_("rival").get(path)["periods"] == 0
    with pytest.raises(Refusal, match="only its own"):
        desk.as_("rival").get(path, participant="farm")


def test_pinball_loss_and_rank_by_hand():
    fair = read_forecast(FAIR).distribution()
    quantiles = [0] * 5 + [1] * 5 + [2] * 5 + [3] * 4
    losses = [(1 - p) * (q - 1) if q > 1 else p * (1 - q) for p, q in zip(LEVELS, quantiles, strict=True)]
    assert pinball_loss(fair, 1) == pytest.approx(sum(losses) / 19)
    assert (rank(fair, 1), rank(read_forecast(CERTAIN).distribution(), 3)) == (0.375, None)


@pytest.mark.parametrize("hourly_correlation", [0, 0.9, 0.95])
@pytest.mark.parametrize("days", [1, 3, 30])
def test_honest_forecasts_seldom_look_hopeful_though_their_errors_persist_for_hours(days, hourly_correlation):
    noise = np.random.default_rng(days).standard_normal((days * 24, 2_000))
    for hour in range(1, len(noise)):
        noise[hour] = hourly_correlation * noise[hour - 1] + (1 - hourly_correlation**2) ** 0.5 * noise[hour]
    daily = norm.cdf(noise).reshape(days, 24, -1).mean(axis=1)
    # The chance rises with the mean rank, so this is the record at the first percentile.
    unlucky = daily[:, np.argsort(daily.mean(axis=0))[20]]
    assert chance_of_ranks(unlucky.tolist()) > 0.01
