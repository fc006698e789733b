from typing import Annotated

from fastapi import APIRouter, Query

from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.registry.markets import require_market
from twosettle.reports.forecast_record import ForecastRecord, RecordFilter, find_record
from twosettle.web.access import Anyone, ThePlatform, own_account

router = APIRouter(tags=["metering"])


@router.get("/markets/{market}/forecast-record")
def show_forecast_record(
    platform: ThePlatform, key: Anyone, market: Id, wanted: Annotated[RecordFilter, Query()]
) -> ForecastRecord:
    """The forecasts that the market sold, against its meters. A bid's are for its bidder and staff."""
    if key.role == "feed":
        raise Refusal("forbidden", "a feed sees no forecasts")
    if wanted.participant:
        own_account(key, wanted.participant)
    with platform.store.read() as tx:
        if key.role == "forecaster" and require_market(tx, market).forecaster != key.holder:
            raise Refusal("forbidden", "a forecaster sees only the markets that name it", "market")
        return find_record(tx, market, wanted)
