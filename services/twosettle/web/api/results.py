import io
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from twosettle.billing.spreadsheet import write_csv
from twosettle.events.fields import Id
from twosettle.registry.participants import require_participant
from twosettle.reports.results import AuctionResult, day_results
from twosettle.web.access import Member, ThePlatform, own_account, viewer

router = APIRouter(tags=["auctions"])
_WORDS = ("auction", "start", "end", "state", "currency", "participant")
_FIGURES = ("award", "delivered", "day_ahead", "real_time", "volume", "price", "fee")
Day = Annotated[
    date | None,
    Query(ge=date(1971, 1, 1), le=date(2199, 12, 31), description="Local. By default, the latest."),
]


def _as_csv(results: list[AuctionResult]) -> Response:
    out, lines = io.StringIO(), (each.model_dump(mode="json") for each in results)
    rows = (
        [*map(line.get, _WORDS), *(line[name] and Decimal(line[name]) for name in _FIGURES)] for line in lines
    )
    write_csv(out, _WORDS + _FIGURES, rows)
    return Response(out.getvalue(), media_type="text/csv")


@router.get("/results", response_model=list[AuctionResult], responses={200: {"content": {"text/csv": {}}}})
def show_results(
    platform: ThePlatform,
    key: Member,
    market: Id,
    day: Day = None,
    participant: Id | None = None,
    format: Literal["json", "csv"] = "json",
) -> list[AuctionResult] | Response:
    """A line for each auction of the day. A participant gets its own; staff get totals, or anyone's."""
    whose = own_account(key, participant)
    with platform.store.read() as tx:
        if participant:
            require_participant(tx, participant, "participant")
        results = day_results(tx, market, day, whose, is_staff=viewer(key) is None)
    return _as_csv(results) if format == "csv" else results
