"""Checks who may send each bid, forecast and standing bid, and whether it fits the auction's terms."""

import json
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.bids import SubmitBid, SubmitForecast, SubmitStandingBid
from twosettle.mechanisms import spans_periods
from twosettle.mechanisms.book import read_bid
from twosettle.processors.intake.checks import (
    CheckedBid,
    as_registered,
    check_bid,
    check_forecast,
    worst_micros,
)
from twosettle.processors.intake.standing import most_auctions_at_gate, with_market_defaults
from twosettle.registry.auctions import Auction, find_auctions, rules_of
from twosettle.registry.calendar import DAY
from twosettle.registry.markets import Market, find_markets, paused_since, sample_auction
from twosettle.registry.participants import Registration, Suspensions, find_participants
from twosettle.registry.terms import Rules, checked_rules
from twosettle.runtime.transaction import Transaction

HIGHEST_REVISION_OF_AGENT = 2**52
"""Half the range is left to the participant, so that it can always replace what an agent has sent."""


class Submission(NamedTuple):
    """One message's items, and when the broker took them. For an agent's, `holder` is the participant."""

    holder: str
    role: str
    at: datetime
    items: Sequence[Model | Refusal]
    agent: str | None = None


class CheckedStanding(NamedTuple):
    """A standing bid. `worst_payment` is in one auction, of which one gate closes `auctions_at_gate`."""

    participant: Registration
    item: SubmitStandingBid
    currency: str
    notes: tuple[str, ...] = ()
    worst_payment: int | None = 0
    auctions_at_gate: int = 1


CheckResult = CheckedBid | CheckedStanding | Refusal


class BidChecker:
    """Checks one batch's items.

    It reads only the registry, once for all that they name, and takes no lock.
    """

    def __init__(self, tx: Transaction, batch: Sequence[Submission]) -> None:
        self._tx, self._batch = tx, batch
        items = [item for sent in batch for item in sent.items]
        self._auctions = find_auctions(
            tx, {i.auction for i in items if isinstance(i, SubmitBid | SubmitForecast)}
        )
        self._standing_in = {item.market for item in items if isinstance(item, SubmitStandingBid)}
        self._participants = find_participants(tx, {sent.holder for sent in batch})
        self._rules: dict[str, Rules] = {}

    @cached_property
    def _markets(self) -> dict[str, Market]:
        return find_markets(self._tx, self._standing_in | {each.market for each in self._auctions.values()})

    @cached_property
    def _suspensions(self) -> Suspensions:
        return Suspensions(self._tx, min(sent.at for sent in self._batch))

    @cached_property
    def _paused(self) -> dict[str, datetime]:
        return paused_since(self._tx)

    def check(self, sent: Submission) -> list[CheckResult]:
        return [self._outcome(sent, item) for item in sent.items]

    def _outcome(self, sent: Submission, item: Model | Refusal) -> CheckResult:
        if isinstance(item, Refusal):
            return item
        assert isinstance(item, SubmitBid | SubmitForecast | SubmitStandingBid)
        if sent.role != "participant" and not (
            sent.role == "forecaster" and isinstance(item, SubmitForecast)
        ):
            reason = (
                f"only a participant bids, or its agent with on_behalf_of; this key has the role {sent.role}"
            )
            return Refusal("forbidden", reason)
        if sent.agent and sent.holder not in self._participants:
            return Refusal("no_mandate", f"{sent.agent} has no mandate for {sent.holder!r}", "on_behalf_of")
        if sent.agent and item.revision > HIGHEST_REVISION_OF_AGENT:
            reason = f"an agent's revision is at most {HIGHEST_REVISION_OF_AGENT:,}"
            return Refusal("invalid_field", reason, "revision")
        try:
            if isinstance(item, SubmitStandingBid):
                return self._standing(sent, item)
            if (auction := self._auctions.get(item.auction)) is None:
                return Refusal("unknown_auction", f"there is no auction {item.auction}", "auction")
            if auction.id not in self._rules:
                self._rules[auction.id] = rules_of(self._tx, auction)
            return (
                self._bid(sent, item, auction)
                if isinstance(item, SubmitBid)
                else self._forecast(sent, item, auction)
            )
        except Refusal as refusal:
            return refusal

    def _check_may_bid(self, sent: Submission, market: str) -> None:
        if refusal := self._suspensions.refusal(sent.holder, sent.at):
            raise refusal
        if market in self._paused and self._paused[market] <= sent.at:
            raise Refusal("market_paused", f"the operator has paused {market}: a bid can only be withdrawn")

    def _bid(self, sent: Submission, item: SubmitBid, auction: Auction) -> CheckedBid:
        participant = self._participants[sent.holder]
        if not item.withdraw:
            self._check_may_bid(sent, auction.market)
        if item.bid is None:
            return CheckedBid(
                auction, participant, item.revision, False, None, uses_standing=item.use_standing
            )
        try:
            return check_bid(self._rules[auction.id], auction, participant, item.revision, item.bid)
        except Refusal as refusal:
            raise refusal.under("bid") from None

    def _forecast(self, sent: Submission, item: SubmitForecast, auction: Auction) -> CheckedBid:
        generator, market = self._rules[auction.id].generator, self._markets[auction.market]
        if generator is None:
            raise Refusal(
                "forbidden", "this auction sells no one generator's output, so it takes no forecast"
            )
        if (forecaster := market.forecaster_of(generator)) is None:
            reason = f"{market.id} takes no forecast until the operator names its `forecaster`"
            raise Refusal("forbidden", reason)
        if sent.holder != forecaster:
            raise Refusal("forbidden", f"only {forecaster}, the market's forecaster, submits its forecast")
        if generator not in self._participants:
            self._participants |= find_participants(self._tx, [generator])
        sender = self._participants.get(sent.holder, Registration(sent.holder))
        return check_forecast(
            self._tx, auction, sender, self._participants[generator], item.revision, item.forecast
        )

    def _standing(self, sent: Submission, item: SubmitStandingBid) -> CheckedStanding:
        """Checks a standing bid against the market's terms, so that a mistake shows at once.

        Each auction checks it again at its gate.
        """
        if (market := self._markets.get(item.market)) is None:
            raise Refusal("unknown_market", f"there is no market {item.market}", "market")
        participant = self._participants[sent.holder]
        if item.bid is None:
            return CheckedStanding(participant, item, market.currency)
        self._check_may_bid(sent, market.id)
        if item.hours and spans_periods(market.mechanism):
            raise Refusal(
                "invalid_field", "this market auctions whole days: name the periods in the bid", "hours"
            )
        if item.period_minutes and not spans_periods(market.mechanism):
            raise Refusal("invalid_field", "only a market of whole days takes it", "period_minutes")
        if sent.holder == market.auctioneer:
            raise Refusal("own_auction", "the auctioneer cannot bid in its own auction")
        filled = with_market_defaults(item, market, sent.at)
        auction, terms = sample_auction(self._tx, market), market.terms
        if filled.period_minutes:
            auction = auction._replace(end=auction.start + DAY)
            terms = terms | {"hours": filled.period_minutes / 60}
        rules = checked_rules(self._tx, auction, json.dumps(terms, sort_keys=True))
        try:
            bid = read_bid(rules.mechanism, rules.terms, as_registered(rules, auction, participant, item.bid))
        except Refusal as refusal:
            raise refusal.under("bid") from None
        worst, count = worst_micros(rules, market, bid), most_auctions_at_gate(filled, market, sent.at)
        return CheckedStanding(participant, filled, market.currency, tuple(bid.mended()), worst, count)
