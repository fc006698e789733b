"""Plays one hour of a synthetic day at speed, with telemetry and live instructions.

The hour is moved so that it ends in about five minutes. It is then really running, so the console's Now page
and any follower of the instructions see it, and the samples of its past can be sent at any pace.
"""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from statistics import fmean
from typing import Any, NamedTuple

from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats.forecasts import PastPeriod
from twosettle.studies.replay.driver import HOUR, Driver, Scenario

BETWEEN_SAMPLES = timedelta(minutes=5)
SHARES_OF_MEDIAN = (1.03, 1.05, 1.0, 0.83, 0.6, 0.42, 0.35, 0.37, 0.5, 0.63, 0.7, 0.68)
"""The hour's samples. The wind drops, and then partly comes back."""
PATIENCE_SECONDS = 60


class Step(NamedTuple):
    minute: int
    output_mw: float
    told_mw: Mapping[str, float]


def _moved(day: Scenario, hour: int, now: datetime) -> Scenario:
    """Make a new market with one hour of the day, whose last sample is due now. It has no readings yet."""
    start = now.replace(second=0, microsecond=0) - HOUR + BETWEEN_SAMPLES

    def one_hour(periods: Sequence[PastPeriod]) -> list[PastPeriod]:
        return [PastPeriod(start, start + HOUR, periods[hour].forecast, None)]

    return replace(
        day,
        market=day.market | {"id": f"live-{now:%Y%m%d-%H%M%S}"},
        periods=one_hour(day.periods),
        plants={name: one_hour(periods) for name, periods in day.plants.items()},
    )


class LivePeriod:
    """Registers the market and clears its one auction, which is then ready to be played."""

    def __init__(self, remote: Remote, day: Scenario, hour: int) -> None:
        self._remote = remote
        self._scenario = scenario = _moved(day, hour, datetime.now(UTC))
        self._period = scenario.periods[0]
        # A synthetic forecast has three quantiles.
        self._median_mw: dict[str, float] = {
            scenario.meter_of(seller): own.forecast["mwh"][1]
            for seller, (own,) in scenario.sellers.items()
            if own.forecast
        }
        Driver(remote, scenario, lambda *_: None).run()
        self.auction: str = remote.get("/auctions", market=scenario.market["id"])["auctions"][0]["id"]
        self._await(self._told_mw, "the instructions do not come: is the dispatch worker running?")
        self.instructed = list(self._told_mw())

    def _await(self, condition: Callable[[], object], trouble: str) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise Refusal("stalled", trouble)
            time.sleep(0.2)

    def _told_mw(self) -> dict[str, float]:
        current = self._remote.get("/instructions")
        return {each["participant"]: each["mw"] for each in current if each["auction"] == self.auction}

    def _send(self, path: str, **items: list[dict[str, Any]]) -> None:
        receipt = self._remote.post(path, {"id": uuid.uuid4().hex, **items}, wait_seconds=PATIENCE_SECONDS)
        if "items" not in receipt:
            raise Refusal("stalled", f"nothing answers on {path}: are all the workers running?")
        if refused := [item for item in receipt["items"] if item["status"] == "refused"]:
            raise Refusal("refused", refused[0]["reason"])

    def play(self, speed: int) -> Iterator[Step]:
        """Send the samples one by one, and yield the instructions that stand after each."""
        for number, share in enumerate(SHARES_OF_MEDIAN):
            time.sleep(BETWEEN_SAMPLES.total_seconds() / speed)
            at = self._period.start + number * BETWEEN_SAMPLES
            samples = [{"meter": meter, "at": at, "mw": share * mw} for meter, mw in self._median_mw.items()]
            self._send("/telemetry", samples=samples)
            minute = (at - self._period.start) // timedelta(minutes=1)
            yield Step(minute, share * sum(self._median_mw.values()), self._told_mw())

    def settle(self) -> list[dict[str, Any]]:
        """Send the hour's readings. Return each participant's award, and what it was told and delivered."""
        span = {"start": self._period.start, "end": self._period.end, "unit": "MW"}
        share, path = fmean(SHARES_OF_MEDIAN), f"/auctions/{self.auction}"
        readings = [
            span | {"meter": meter, "value": f"{share * mw:.6f}"} for meter, mw in self._median_mw.items()
        ]
        self._send("/readings", readings=readings)
        trouble = f"{self.auction} does not settle: see `twosettle waiting`"
        self._await(lambda: self._remote.get(path)["state"] in ("provisional", "settled"), trouble)
        shares = self._remote.get(path)["participants"]
        return [
            self._remote.get(f"{path}/instructions", participant=name) | {"award": shares[name]["award"]}
            for name in self.instructed
        ]
