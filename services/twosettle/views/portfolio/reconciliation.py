"""Holds the grid operator's bill against the portfolio's own net imbalance, and looks for each cause."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.mechanisms.balance_group import GRID, OUTSIDE, ZERO
from twosettle.processors.settlement.queries import PortfolioPeriod, portfolio_periods
from twosettle.registry.portfolio_tables import grid_bills
from twosettle.registry.portfolios import Portfolio, Span, periods_between
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.period import decimal_text

MWH_TOLERANCE = Decimal("0.001")
"""A bill is rounded to kWh, and to cents."""
AMOUNT_TOLERANCE = Decimal("0.01")
_SHIFTS_HOURS = (-1, 1, -2, 2)


class Difference(Model):
    """A row of the bill that differs from ours. Both figures are positive for a surplus that is paid for."""

    start: Instant
    end: Instant
    billed_mwh: str | None
    our_mwh: str | None
    billed_amount: str | None
    our_amount: str | None
    cause: str = Field(description="The likeliest.")


class Reconciliation(Model):
    currency: str
    agreeing: int = Field(description="How many rows of the bill agree, to a kWh and a cent.")
    billed_amount: str
    our_amount: str = Field(description="Over all periods of these days, as far as they are settled.")
    differences: list[Difference]


class _Figures(NamedTuple):
    start: datetime
    end: datetime
    mwh: Decimal | None
    amount: Decimal | None


def _exact(micros: int | None) -> Decimal | None:
    return None if micros is None else Decimal(micros).scaleb(-6)


def _is_near(first: Decimal, second: Decimal, tolerance: Decimal = MWH_TOLERANCE) -> bool:
    return abs(first - second) <= tolerance


def _grid_figures(period: PortfolioPeriod) -> _Figures:
    (deal,) = (each for each in period.accounts.deals if (each.kind, each.buyer) == ("imbalance", GRID))
    return _Figures(period.auction.start, period.auction.end, deal.mwh, deal.amount)


class _OurFigures:
    """Holds the net and the grid's amount of each period, to be added up over a row of the bill."""

    def __init__(self, periods: Sequence[_Figures]) -> None:
        self.periods = periods

    def within(self, start: datetime, end: datetime) -> _Figures | None:
        """Adds up the periods from start to end, or gives None unless they fill that time exactly."""
        first, last = (bisect_left(self.periods, time, key=attrgetter("start")) for time in (start, end))
        inside = self.periods[first:last]
        if not inside or (inside[0].start, inside[-1].end) != (start, end):
            return None
        mwh = [each.mwh for each in inside if each.mwh is not None]
        amounts = [each.amount for each in inside if each.amount is not None]
        if len(amounts) < len(inside):
            return _Figures(start, end, sum(mwh, ZERO) if len(mwh) == len(inside) else None, None)
        return _Figures(start, end, sum(mwh, ZERO), sum(amounts, ZERO))


def _parts_of_the_net(periods: Sequence[PortfolioPeriod]) -> dict[str, Decimal]:
    """Gives what each meter, outside deal and delivery adds to the net, by the words for it."""
    parts: dict[str, Decimal] = {}
    for period in periods:
        found = [(f"the meter of {name}", mwh) for name, mwh in period.inputs.metered_mwh.items()]
        found += [
            (f"what {name} traded in the platform's auctions", mwh and -mwh)
            for name, mwh in period.inputs.auctioned_mwh.items()
        ]
        for deal in period.accounts.deals:
            sign = deal.seller.startswith(OUTSIDE) - deal.buyer.startswith(OUTSIDE)
            if deal.kind != "imbalance" and deal.mwh:
                found.append((f"the {deal.kind} {deal.reference}", sign * deal.mwh))
        for label, mwh in found:
            parts[label] = parts.get(label, ZERO) + (mwh or ZERO)
    return parts


def _energy_causes(
    billed: _Figures,
    billed_mwh: Decimal,
    our_mwh: Decimal,
    ours: _OurFigures,
    periods: Sequence[PortfolioPeriod],
) -> Iterator[str]:
    """Yields the causes that would explain other MWh, the likeliest first."""
    if _is_near(billed_mwh, -our_mwh):
        yield "the MWh have the opposite sign: if the bill counts a deficit as positive, give --flip-mwh"
    if our_mwh and _is_near(billed_mwh / 1000, our_mwh):
        yield "the bill is 1,000 times ours: it may be in kWh"
    for label, mwh in _parts_of_the_net(periods).items():
        if _is_near(billed_mwh, our_mwh - mwh):
            yield f"the bill leaves out {label}"
        if _is_near(billed_mwh, our_mwh + mwh):
            yield f"the bill counts {label} twice"
    for hours in _SHIFTS_HOURS:
        other = ours.within(billed.start + timedelta(hours=hours), billed.end + timedelta(hours=hours))
        if other and other.mwh and _is_near(billed_mwh, other.mwh):
            shift = f"{abs(hours)} h {'later' if hours > 0 else 'earlier'}"
            yield f"the bill has our MWh of {shift}: check its time zone"
    way = "more" if billed_mwh > our_mwh else "less"
    yield (
        f"the bill has {abs(billed_mwh - our_mwh).normalize():f} MWh {way}, which is no one meter or "
        "trade of ours: a reading was revised, or a trade is missing here"
    )


def _price_causes(
    billed: Decimal, our_amount: Decimal, mwh: Decimal, periods: Sequence[PortfolioPeriod]
) -> Iterator[str]:
    """Yields the causes that would explain another amount for the same MWh, the likeliest first."""
    if _is_near(billed, -our_amount, AMOUNT_TOLERANCE):
        yield "the amount has the opposite sign: if it counts what you pay as positive, give --flip-amount"
    for kind, price in periods[0].inputs.prices._asdict().items():
        if price is not None and _is_near(billed, mwh * price, AMOUNT_TOLERANCE + MWH_TOLERANCE * abs(price)):
            yield f"the bill uses the {kind} price, {price.normalize():f}"
    if mwh:
        yield f"the bill's price is {billed / mwh:,.2f}, and ours {our_amount / mwh:,.2f}: one was revised"
    yield "the MWh add up to 0, and the amounts differ: a price was revised, or the bill includes a fee"


def _cause(tx: Transaction, market: str, billed: _Figures, ours: _OurFigures) -> str | None:
    """Names the likeliest cause of a difference, or gives None where the row agrees."""
    if (own := ours.within(billed.start, billed.end)) is None:
        return "the portfolio has no periods that fill just this time"
    if own.mwh is None or own.amount is None:
        return "our period still waits for a reading, a price or an auction: see `twosettle waiting`"

    def periods() -> list[PortfolioPeriod]:
        return list(portfolio_periods(tx, periods_between(tx, market, billed.start, billed.end)))

    if billed.mwh is not None and not _is_near(billed.mwh, own.mwh):
        return next(_energy_causes(billed, billed.mwh, own.mwh, ours, periods()))
    # The bill may price its own rounded MWh.
    price = abs(own.amount / own.mwh) if abs(own.mwh) > MWH_TOLERANCE else ZERO
    rounding = MWH_TOLERANCE / 2 if billed.mwh is None else abs(billed.mwh - own.mwh)
    if billed.amount is None or _is_near(billed.amount, own.amount, AMOUNT_TOLERANCE + rounding * price):
        return None
    return next(_price_causes(billed.amount, own.amount, own.mwh, periods()))


def _difference(
    start: datetime, end: datetime, billed: _Figures | None, own: _Figures | None, cause: str
) -> Difference:
    billed, own = (each or _Figures(start, end, None, None) for each in (billed, own))
    return Difference(
        start=start,
        end=end,
        billed_mwh=decimal_text(billed.mwh),
        our_mwh=decimal_text(own.mwh),
        billed_amount=decimal_text(billed.amount),
        our_amount=decimal_text(own.amount),
        cause=cause,
    )


def reconcile(tx: Transaction, portfolio: Portfolio, span: Span) -> Reconciliation:
    column = grid_bills.c
    query = select(grid_bills).where(
        column.market == portfolio.id, column.start >= span.start, column.start < span.end
    )
    bill = [
        _Figures(row.start, row.end, _exact(row.wh), _exact(row.amount_micros))
        for row in tx.rows(query.order_by(column.start))
    ]
    ours = _OurFigures(
        list(map(_grid_figures, portfolio_periods(tx, periods_between(tx, portfolio.id, *span))))
    )
    found = [
        _difference(row.start, row.end, row, ours.within(row.start, row.end), cause)
        for row in bill
        if (cause := _cause(tx, portfolio.id, row, ours))
    ]
    agreeing = len(bill) - len(found)
    for own in ours.periods if bill else ():
        started = bisect_left(bill, own.end, key=attrgetter("start"))
        if own.mwh and not (started and bill[started - 1].end > own.start):
            found.append(_difference(own.start, own.end, None, own, "the bill has no row for this period"))
    billed_total, our_total = (
        sum((each.amount or ZERO for each in rows), ZERO) for rows in (bill, ours.periods)
    )
    return Reconciliation(
        currency=portfolio.market.currency,
        agreeing=agreeing,
        billed_amount=f"{billed_total:z.6f}",
        our_amount=f"{our_total:z.6f}",
        differences=sorted(found, key=attrgetter("start")),
    )
