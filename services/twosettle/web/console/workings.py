"""What an auction's page works out afresh: who is served first, and the payments at other outputs."""

from itertools import accumulate
from typing import NamedTuple

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Amount, Mechanism, Served
from twosettle.processors.clearing.queries import find_award
from twosettle.registry.terms import filled_terms
from twosettle.runtime.store import Store
from twosettle.views.auction import AuctionDetail
from twosettle.views.charts import Chart, Line, Rule
from twosettle.views.charts.marks import Mark
from twosettle.views.lines import millionths
from twosettle.views.outlook import Outlook, find_outlook
from twosettle.views.settled import find_settlement
from twosettle.views.solving import actuals_of, awarded_book, find_plan, find_result, solving

CURVES_ON_CHART = 6
_GREY = 7


class Place(NamedTuple):
    number: int
    ahead_mwh: float
    served: Served


class Workings(NamedTuple):
    """Holds the figures of all participants. The page picks out what its viewer may see."""

    places: list[Place]
    outlook: Outlook | None


class Curve(NamedTuple):
    participant: str
    day_ahead: int | str | None
    real_time: list[Amount]

    def at(self, place: int) -> int:
        return millionths(self.real_time[place])


def _outlook(store: Store, auction: AuctionDetail) -> Outlook | None:
    with store.read() as tx:
        result, terms = find_result(tx, auction.id), filled_terms(tx, auction, auction.terms)
        plan, settled = find_plan(tx, auction.id), find_settlement(tx, auction.id, auction.settlement_version)
    if plan is None or result is None or mechanisms.spans_periods(auction.mechanism):
        return None
    actuals = actuals_of(plan, settled) if settled and settled.state != "waiting" else None
    try:
        return find_outlook(auction.mechanism, terms, plan, result, actuals)
    except Refusal:
        return None


def _places(store: Store, auction: AuctionDetail) -> list[Place]:
    if type(mechanisms.find(auction.mechanism)).service_order is Mechanism.service_order:
        return []
    with store.read() as tx:
        award = find_award(tx, auction.id)
        if award is None or award.void_code:
            return []
        sealed = awarded_book(tx, award)
    with solving(sealed) as (mechanism, book):
        order = mechanism.service_order(book)
    ahead = accumulate((each.mwh for each in order), initial=0.0)
    return [Place(number, *pair) for number, pair in enumerate(zip(ahead, order, strict=False), 1)]


def work_out(store: Store, auction: AuctionDetail) -> Workings:
    return Workings(_places(store, auction), _outlook(store, auction))


def other_side(outlook: Outlook) -> list[Amount]:
    return [-sum(amounts) for amounts in zip(*outlook.real_time.values(), strict=True)]


def outlook_chart(outlook: Outlook, curves: list[Curve], auction: AuctionDetail) -> Chart:
    marks: list[Mark] = []
    for colour, curve in enumerate(curves[:CURVES_ON_CHART]):
        points = list(zip(outlook.outputs, map(float, curve.real_time), strict=True))
        marks.append(Line(curve.participant, points, colour, curve.participant == auction.auctioneer))
    if outlook.metered is not None:
        marks.append(Rule(f"Metered, {outlook.metered:,.3f} MWh", outlook.metered, _GREY))
    x_label = f"{outlook.of[:1].upper()}{outlook.of[1:]} ({outlook.unit.strip()})"
    title = f"Real-time payments against {outlook.of}. The table below has the figures."
    return Chart(title, marks, x_label, f"Real-time payment, {auction.currency}")
