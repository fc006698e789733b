"""A portfolio's position with the forecasts that it rests on, and the grid operator's bill."""

import io
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from decimal import Decimal
from itertools import islice
from typing import Literal

from pydantic import Field
from sqlalchemy import delete, select

from twosettle.billing.spreadsheet import write_csv
from twosettle.core.model import Model
from twosettle.core.phrases import counted
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.formats.clock import moment
from twosettle.formats.grid_bills import read_grid_bill
from twosettle.formats.readers import read_meters
from twosettle.formats.series import Series
from twosettle.operations.executor.definitions import Document, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.members import WhichPortfolio
from twosettle.operations.roles import MEMBERS, OPERATORS, viewer
from twosettle.operations.trades import portfolio_of_feed
from twosettle.operations.uploads import FileUpload, read_upload, upload_route
from twosettle.processors.settlement.queries import mwh_in_period
from twosettle.registry.auctions import Auction
from twosettle.registry.keys import Key
from twosettle.registry.mandates import principals_of
from twosettle.registry.members import list_members
from twosettle.registry.meters import OwnedMeter, list_meters
from twosettle.registry.participants import require_participant
from twosettle.registry.portfolio_tables import forecasts, grid_bills
from twosettle.registry.portfolios import periods_between, require_portfolio
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.days import DayRange
from twosettle.views.portfolio.position import Position, find_positions
from twosettle.views.portfolio.reconciliation import Reconciliation, reconcile
from twosettle.views.visibility import own_part_of_portfolio

MAX_POSITIONS = 200_000
_WORDS, _FIGURES = ("period", "start", "end", "member"), ("sold", "bought", "forecast", "metered", "open")
_AMOUNTS_IN_WH = 10**9


class WhichDays(DayRange, WhichPortfolio):
    pass


class PositionFilter(WhichDays):
    member: Id | None = Field(None, description="A member, or house. By default, the whole portfolio.")
    by_member: bool = Field(False, description="A row for each member too.")
    format: Literal["json", "csv"] = "json"


class PortfolioUpload(FileUpload):
    market: Id


class BillUpload(PortfolioUpload):
    flip_mwh: bool = Field(False, description="The bill counts a deficit as positive.")
    flip_amount: bool = Field(False, description="The bill counts what you pay as positive.")


class UploadedDays(Model):
    first_day: date
    last_day: date


def _as_csv(positions: Sequence[Position]) -> Document:
    out, lines = io.StringIO(), (each.model_dump(mode="json") for each in positions)
    rows = (
        [*map(line.get, _WORDS), *(line[name] and Decimal(line[name]) for name in _FIGURES)] for line in lines
    )
    write_csv(out, (*_WORDS, *(f"{name}_mwh" for name in _FIGURES)), rows)
    return Document(out.getvalue().encode(), "text/csv")


@query(MEMBERS, "/portfolios/{market}/position", "text/csv")
def show_position(tx: Transaction, key: Key, wanted: PositionFilter) -> list[Position] | Document:
    """What is sold, bought, forecast, metered and open in each period. A member sees only its own."""
    portfolio = require_portfolio(tx, wanted.market)
    own = own_part_of_portfolio(viewer(key), portfolio.market.auctioneer)
    if own and wanted.member not in (None, own):
        raise Refusal("forbidden", "a member sees only its own part", "member")
    # A participant that happens to be called house is never a member, and must not see the house's figures.
    if own and not list_members(tx, portfolio.id, [own]):
        return _as_csv([]) if wanted.format == "csv" else []
    if wanted.member not in (None, "house"):
        require_participant(tx, str(wanted.member), "member")
    rows = find_positions(tx, portfolio, wanted.span(tx, portfolio), own or wanted.member, wanted.by_member)
    if len(found := list(islice(rows, MAX_POSITIONS + 1))) > MAX_POSITIONS:
        raise Refusal("too_large", f"that is more than {MAX_POSITIONS:,} rows: ask for fewer days")
    return _as_csv(found) if wanted.format == "csv" else found


def _forecast_by(tx: Transaction, key: Key, house: str | None) -> list[str] | None:
    """Names the members whose meters a key may forecast. None is all of them."""
    if key.role == "agent":
        return principals_of(tx, key.holder)
    own = own_part_of_portfolio(key.holder, house) if key.role == "participant" else None
    return [own] if own else None


def _meters_by_name(tx: Transaction, market: str, own: list[str] | None) -> dict[str, OwnedMeter]:
    """Finds the members' meters by their ids, and by its owner's id each that is its owner's only one."""
    members = {
        each.participant for each in list_members(tx, market) if own is None or each.participant in own
    }
    meters = [
        each
        for each in list_meters(tx, members)
        if each.participant in members and each.market in (None, market)
    ]
    counts = Counter(each.participant for each in meters)
    return {each.participant: each for each in meters if counts[each.participant] == 1} | {
        each.id: each for each in meters
    }


def _fed_in_wh(
    series: Series, meter: OwnedMeter, periods: Sequence[Auction]
) -> Iterator[tuple[Auction, int]]:
    """Shares a forecast among the periods, and yields those that it covers in full."""
    sign = -1 if (series.direction or meter.direction) == "import" else 1
    starts, ends = [each.start for each in periods], [each.end for each in periods]
    mwh, covered = dict.fromkeys(periods, Decimal(0)), dict.fromkeys(periods, timedelta(0))
    series = series.filled()
    for start, end, amount in zip(
        map(moment, series.starts), map(moment, series.ends), series.amounts, strict=True
    ):
        for period in periods[bisect_right(ends, start) : bisect_left(starts, end)]:
            mwh[period] += mwh_in_period(round(int(amount) / _AMOUNTS_IN_WH), start, end, period)
            covered[period] += min(end, period.end) - max(start, period.start)
    for period in periods:
        if covered[period] == period.end - period.start:
            yield period, sign * int(mwh[period].scaleb(6))


def _forecast_rows(
    read: Sequence[Series], meters: Mapping[str, OwnedMeter], periods: Sequence[Auction]
) -> list[dict[str, object]]:
    totals: Counter[tuple[Auction, str]] = Counter()
    for series in read:
        if (meter := meters.get(series.name)) is None:
            reason = (
                f"{series.name!r} is no meter of a member that this key may forecast: name one with --meter"
            )
            raise Refusal("unknown_meter", reason)
        # A net meter's export and import come as two series.
        totals.update({(period, meter.id): wh for period, wh in _fed_in_wh(series, meter, periods)})
    return [
        {"market": period.market, "start": period.start, "meter": meter, "wh": wh}
        for (period, meter), wh in totals.items()
    ]


@operation(
    "forecast members",
    ("operator", "participant", "feed", "agent"),
    upload_route("member-forecasts", "dry_run"),
    under_mandate=True,
)
def upload_member_forecasts(work: Work, upload: PortfolioUpload) -> UploadedDays:
    """The expected energy of members' meters, in any form that a meter file has. The latest counts."""
    read, account = read_upload(
        work.store, work.key, upload, lambda options: read_meters(upload.source, options)
    )
    tx, portfolio = work.tx, portfolio_of_feed(work.tx, work.key, upload.market)
    own = _forecast_by(tx, work.key, portfolio.market.auctioneer)
    start, end = (
        moment(min(each.starts.min() for each in read)),
        moment(max(each.ends.max() for each in read)),
    )
    periods = periods_between(tx, portfolio.id, start, end)
    if not (rows := _forecast_rows(read, _meters_by_name(tx, portfolio.id, own), periods)):
        raise Refusal("outside_calendar", f"it covers no period of {portfolio.id} that is open")
    column = forecasts.c
    stored = select(forecasts).where(
        column.market == portfolio.id, column.start.between(periods[0].start, end)
    )
    known = set(map(tuple, tx.rows(stored)))
    changed = [row for row in rows if tuple(row.values()) not in known]
    tx.upsert(forecasts, changed)
    if changed:
        work.steps.append(f"take {counted(len(changed), 'forecast')}, each of one meter and period")
    if len(changed) < len(rows):
        work.passed_over.append(f"so already: {counted(len(rows) - len(changed), 'forecast')}")
    if start < periods[0].start or end > periods[-1].end:
        work.passed_over.append(f"the rows outside the open periods of {portfolio.id}")
    work.warnings += account.warnings
    work.log_detail = {"market": portfolio.id, "filename": upload.filename}
    days = portfolio.days_of(periods[0].start, periods[-1].end)
    return UploadedDays(first_day=days.first_day, last_day=days.final_day)


@operation("record grid bill", OPERATORS, upload_route("grid-bills", "dry_run"))
def upload_grid_bill(work: Work, upload: BillUpload) -> UploadedDays:
    """The grid operator's billed MWh and amounts. They replace any for the same time, and move no money."""
    with work.store.read() as tx:
        portfolio = require_portfolio(tx, upload.market)
    currency = portfolio.market.currency
    bill, account = read_upload(
        work.store, work.key, upload, lambda options: read_grid_bill(upload.source, options, currency)
    )
    mwh_sign, amount_sign = -1 if upload.flip_mwh else 1, -1 if upload.flip_amount else 1
    rows = [
        (portfolio.id, start, end, wh and mwh_sign * wh, amount and amount_sign * amount)
        for start, end, wh, amount in bill
    ]
    column, days = grid_bills.c, portfolio.days_of(bill[0].start, bill[-1].end)
    same_time = (column.market == portfolio.id, column.start < bill[-1].end, column.end > bill[0].start)
    if set(map(tuple, work.tx.rows(select(grid_bills).where(*same_time)))) == set(rows):
        work.passed_over.append(f"the bill {days.in_words()} is so already")
    else:
        work.tx.write(delete(grid_bills).where(*same_time))
        work.tx.append(grid_bills, rows)
        work.steps.append(
            f"record {counted(len(rows), 'row')} of the grid operator's bill, {days.in_words()}"
        )
    work.warnings += account.warnings
    work.log_detail = {"market": portfolio.id, "filename": upload.filename}
    return UploadedDays(first_day=days.first_day, last_day=days.final_day)


@query(MEMBERS, "/portfolios/{market}/reconciliation")
def show_reconciliation(tx: Transaction, key: Key, wanted: WhichDays) -> Reconciliation:
    """Each row of the grid operator's bill that differs from our figures, with its likely cause."""
    portfolio = require_portfolio(tx, wanted.market)
    if own_part_of_portfolio(viewer(key), portfolio.market.auctioneer):
        raise Refusal("forbidden", "only staff and the house see the whole portfolio's imbalance")
    return reconcile(tx, portfolio, wanted.span(tx, portfolio))
