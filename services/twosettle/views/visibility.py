"""Decides what a viewer may see of an auction's result. Every route, page and export asks here.

Staff and the auctioneer see the totals. A bidder sees its own part, and the market's figures only where
enough others trade. With fewer, the volume less its own award is a rival's award, and the price is a
rival's bid.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic import Field

from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.events.auctions import Heading
from twosettle.mechanisms.balance_group import HOUSE
from twosettle.mechanisms.interface import Json, Summary
from twosettle.mechanisms.summary import PeriodSummary
from twosettle.processors.clearing.queries import ZERO, Result
from twosettle.views.solving import summary_of

FEWEST_WINNERS_ON_A_SIDE = 3
FEWEST_RIVALS = 2
_PUBLIC_PARTS = ("prices", "binding")
"""Besides its single numbers, the parts of a report that are about the market and not about one bid."""


class Traded(Model):
    """The whole auction's volume and price."""

    volume: str | None = Field(None, description="Null where it would give away a single bid.")
    price: str | None = Field(None, description="The clearing price, or else the mean day-ahead payment.")


class Seen(NamedTuple):
    traded: Traded
    summary: Summary
    """For a bidder, without any figure that it may not see."""
    report: Mapping[str, Any]
    shows_market: bool
    """Whether the market's volume and prices may be shown."""
    shows_workings: bool
    """Whether an explanation may use figures that are worked out from the others' bids."""
    shows_what_if: bool
    """Whether other bids may be tried, each of which can meet a rival's price."""


def _are_enough(sides: Iterable[Iterable[float]]) -> bool:
    return all(sum(map(bool, side)) not in range(1, FEWEST_WINNERS_ON_A_SIDE) for side in sides)


def _has_enough_winners(result: Result, volume_micros: int) -> bool:
    """Says whether the totals hide each bid. The sides are told apart by who pays."""
    sides = defaultdict(list)
    for name, award in result.awards.items():
        sides[text_micros(result.day_ahead[name]) > 0].append(abs(text_micros(award)))
    two_have_it_all = any(sum(sorted(side)[-2:]) >= volume_micros for side in sides.values())
    return _are_enough(sides.values()) and not two_have_it_all


def _count_rivals(result: Result, bidder: str) -> int:
    """Count the other bidders, losers too. Those paid the opposite way are counterparties, not rivals."""
    own = text_micros(result.day_ahead.get(bidder, ZERO))
    return sum(name != bidder and text_micros(paid) * own >= 0 for name, paid in result.day_ahead.items())


def _periods_with_enough_winners(summary: Summary) -> list[bool]:
    by_period = zip(*summary.schedules.values(), strict=True)
    return [_are_enough([[mwh > 0 for mwh in each], [mwh < 0 for mwh in each]]) for each in by_period]


def _traded(result: Result, summary: Summary) -> Traded:
    if not (volume := summary.volume_micros):
        return Traded(volume=ZERO)
    price = summary.expected_price if summary.price is None else summary.price
    if price is None:
        paid = [text_micros(amount) for amount in result.day_ahead.values()]
        price = max(sum(each for each in paid if each > 0), -sum(each for each in paid if each < 0)) / volume
    return Traded(volume=micros_text(volume), price=micros_text(round(price * MICRO)))


def _own_price(period: PeriodSummary, node: str | None, trades: bool) -> PeriodSummary:
    """Whoever trades in a period is told the price that it is paid, and nothing else."""
    if not trades:
        return PeriodSummary()
    own = {name: price for name, price in period.node_prices.items() if name == node}
    return PeriodSummary(None if period.node_prices else period.price, own)


def seen_by(
    viewer: str | None, auction: Heading, result: Result, plan: Json | None, node: str | None = None
) -> Seen:
    """Says what `viewer`, which is None for staff, may see. `node` is the one at which it is registered."""
    summary = summary_of(auction.mechanism, result, plan)
    if viewer is None:
        return Seen(_traded(result, summary), summary, result.report, True, True, True)
    report = {
        name: part
        for name, part in result.report.items()
        if isinstance(part, int | float | None) or name in _PUBLIC_PARTS
    }
    without_flows = [replace(each, flows_mw=()) for each in summary.periods]
    if viewer == auction.auctioneer:
        return Seen(
            _traded(result, summary), replace(summary, periods=without_flows), report, True, True, True
        )

    has_won = text_micros(result.awards.get(viewer, ZERO)) != 0
    shows_totals = _has_enough_winners(result, summary.volume_micros)
    own_schedule = summary.schedules.get(viewer, [has_won] * len(summary.periods))
    is_public = _periods_with_enough_winners(summary) or [shows_totals] * len(summary.periods)
    periods = [
        period if may_show else _own_price(period, node, bool(mwh))
        for period, may_show, mwh in zip(without_flows, is_public, own_schedule, strict=True)
    ]
    schedules = {name: each for name, each in summary.schedules.items() if name == viewer}
    if shows_totals and all(is_public):
        shown = replace(summary, periods=periods, schedules=schedules)
        return Seen(_traded(result, summary), shown, report, True, True, True)
    # At a clearing price a winner's payment is its own quantity times that price, and tells it no more.
    is_priced = summary.price is not None or bool(summary.periods)
    trades = has_won or any(own_schedule)
    has_rivals = _count_rivals(result, viewer) >= FEWEST_RIVALS
    return Seen(
        traded=Traded() if summary.volume_micros else Traded(volume=ZERO),
        summary=Summary(0, is_two_sided=summary.is_two_sided, periods=periods, schedules=schedules),
        report={},
        shows_market=False,
        shows_workings=trades and (is_priced or has_rivals),
        shows_what_if=trades and has_rivals and not is_priced,
    )


def own_part_of_portfolio(viewer: str | None, house: str | None) -> str | None:
    """Names the member to whose own figures a viewer is held. Staff and the house see those of all."""
    return None if viewer == house else viewer


def is_party(own: str | None, *sides: str) -> bool:
    """Says whether a viewer may see a deal. A participant that is called house is not the house."""
    return own is None or (own in sides and own != HOUSE)
