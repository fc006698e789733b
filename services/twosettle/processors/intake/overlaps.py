"""One meter's energy is sold in one market at a time, unless a market says `shared_meters`.

A generator brings its meters to an auction of its output, and a bidder brings its own with a bid that
needs them. Reserve is held on top of energy, so it never counts. A portfolio shares its members' meters only
with markets that settle no more than they deliver.
"""

import json
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import exists, select

from twosettle import mechanisms
from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.errors import Refusal
from twosettle.processors.intake.postings import awarded_to
from twosettle.processors.intake.revisions import Revision, highest_revisions
from twosettle.processors.intake.tables import bids, unfinished
from twosettle.registry.auctions import NOT_CLOSED, Auction, auctions_where, generator_of, rules_of
from twosettle.registry.members import memberships_of
from twosettle.registry.meters import OwnedMeter, meters_of
from twosettle.registry.portfolios import list_portfolios
from twosettle.registry.tables import auctions, markets
from twosettle.runtime.transaction import Transaction


class Claim(NamedTuple):
    """An auction that would read a participant's meters."""

    auction: Auction
    participant: str


def sells_energy(mechanism: str) -> bool:
    try:
        return mechanisms.find(mechanism).sells_energy
    except Refusal:
        # A plug-in that is no longer installed must not stop the bids of other markets.
        return True


def settles_whole_meter(mechanism: str) -> bool:
    """Says whether a market of this mechanism would pay again for a portfolio member's imbalance."""
    try:
        found = mechanisms.find(mechanism)
    except Refusal:
        return True
    return found.sells_energy and not found.delivers_energy


def portfolio_refusals(
    tx: Transaction, claims: Sequence[Claim], owned: Mapping[str, Sequence[OwnedMeter]]
) -> dict[tuple[str, str], Refusal]:
    """Finds, by auction and participant, the claims on a meter that a portfolio settles at that time."""
    claims = [claim for claim in claims if settles_whole_meter(claim.auction.mechanism)]
    if not (memberships := memberships_of(tx, {claim.participant for claim in claims})):
        return {}
    portfolios, refusals = {each.id: each for each in list_portfolios(tx)}, {}
    for auction, name in claims:
        for membership in memberships.get(name, ()):
            if not membership.overlaps(portfolios[membership.market].days_of(auction.start, auction.end)):
                continue
            for meter in owned[name]:
                if all(meter.counts_for(name, each.market, auction.start) for each in (auction, membership)):
                    reason = (
                        f"the portfolio {membership.market} and {auction.id} would both settle the meter "
                        f"{meter.id} of {name}, and a {auction.mechanism} market cannot share one"
                    )
                    refusals[auction.id, name] = Refusal("meter_in_use", reason)
    return refusals


def _exclusive_markets(tx: Transaction) -> set[str]:
    rows = tx.rows(select(markets.c.id, markets.c.mechanism).where(~markets.c.shared_meters))
    return {row.id for row in rows if sells_energy(row.mechanism)}


def rivals_of(tx: Transaction, wanted: Sequence[Auction]) -> dict[str, list[Auction]]:
    """Finds, for each auction, those of other markets that could sell the same energy."""
    exclusive = _exclusive_markets(tx) if wanted else set()
    wanted = [each for each in wanted if each.market in exclusive]
    own = {each.market for each in wanted}
    # Auctions of several markets may be rivals of one another.
    others = exclusive - own if len(own) == 1 else exclusive
    if not wanted or not others:
        return {}
    first, last, column = min(a.start for a in wanted), max(a.end for a in wanted), auctions.c
    in_span = (
        column.start > first - timedelta(days=MAX_PERIOD_DAYS),
        column.start < last,
        column.end > first,
    )
    by_market = defaultdict(list)
    for rival in auctions_where(tx, column.market.in_(others), ~column.cancelled, *in_span):
        by_market[rival.market].append(rival)

    def during(auction: Auction, listed: list[Auction]) -> list[Auction]:
        after = bisect_right(listed, auction.start, key=attrgetter("end"))
        return listed[after : bisect_left(listed, auction.end, key=attrgetter("start"))]

    return {
        each.id: [
            rival
            for name, listed in by_market.items()
            if name != each.market
            for rival in during(each, listed)
        ]
        for each in wanted
    }


def _needs_meter(tx: Transaction, auction: Auction, body: str) -> bool:
    try:
        mechanism, terms = rules_of(tx, auction)
        return mechanism.needs_meter(terms, mechanism.bid_model.parse(json.loads(body)))
    except Refusal:
        return False


def claimed(tx: Transaction, possible: set[Claim]) -> set[tuple[str, str]]:
    """Picks the pairs of auction and participant in which it is the generator, or has a live metered bid."""
    stored = highest_revisions(tx, bids, [(auction.id, name) for auction, name in possible])
    awarded = awarded_to(tx, {auction.id for auction, _ in possible})

    def holds(auction: Auction, name: str) -> bool:
        if (involved := awarded.get(auction.id, {name})) is None:
            return False
        if generator_of(tx, auction) == name:
            return True
        body = stored.get((auction.id, name), Revision()).body
        return name in involved and body is not None and _needs_meter(tx, auction, body)

    return {(auction.id, name) for auction, name in tx.keeping_locks(possible) if holds(auction, name)}


def possible_claims(tx: Transaction, participant: str, since: datetime | None = None) -> list[Auction]:
    """Lists the auctions that may read a participant's meters, and are unsettled or start from `since` on."""
    column = auctions.c
    unsettled = column.id.in_(select(unfinished.c.auction)) | NOT_CLOSED
    has_bid = exists().where(bids.c.auction == column.id, bids.c.participant == participant)
    named_in_terms = column.terms.contains(f'"{participant}"', autoescape=True)
    chosen = unsettled | (column.start >= since) if since else unsettled
    return auctions_where(tx, chosen, has_bid | named_in_terms, ~column.cancelled)


class Overlaps:
    """Tracks through one batch whose meters other markets have taken. For bids, hold the senders' locks."""

    def __init__(self, tx: Transaction, claims: Sequence[Claim]) -> None:
        owned = meters_of(tx, {claim.participant for claim in claims})
        rivals = rivals_of(tx, list({claim.auction.id: claim.auction for claim in claims}.values()))
        self._in_portfolios = portfolio_refusals(tx, claims, owned)
        self._metered: set[tuple[str, str]] = set()
        self._contested: dict[tuple[str, str], list[tuple[Auction, str]]] = {}
        for auction, name in claims:
            own = [meter for meter in owned[name] if meter.counts_for(name, auction.market, auction.start)]
            if own:
                self._metered.add((auction.id, name))
            shared = [
                (rival, m.id)
                for rival in rivals.get(auction.id, ())
                for m in own
                if m.counts_for(name, rival.market, rival.start)
            ]
            if shared:
                self._contested[auction.id, name] = shared
        self._taken = claimed(
            tx, {Claim(rival, name) for (_, name), each in self._contested.items() for rival, _ in each}
        )

    def has_meter(self, auction: Auction, participant: str) -> bool:
        return (auction.id, participant) in self._metered

    def refusal(self, auction: Auction, participant: str) -> Refusal | None:
        """Gives the refusal, if another market already settles one of the participant's meters then."""
        if refusal := self._in_portfolios.get((auction.id, participant)):
            return refusal
        for rival, meter in self._contested.get((auction.id, participant), ()):
            if (rival.id, participant) in self._taken:
                return Refusal(
                    "meter_in_use",
                    f"the market {rival.market} already settles the meter {meter} of {participant} for that "
                    f"period, in {rival.id}; `shared_meters` in either market's registration allows both",
                )
        return None

    def record(self, auction: Auction, participant: str, needs_meter: bool) -> None:
        """Notes a bid or a withdrawal that this batch has taken."""
        if needs_meter:
            self._taken.add((auction.id, participant))
        else:
            self._taken.discard((auction.id, participant))


def meters_in_use(tx: Transaction, wanted: Sequence[Auction]) -> dict[str, Refusal]:
    """Finds the auctions whose generator's meters another market settles, each with its refusal."""
    claims = [Claim(each, generator) for each in wanted if (generator := generator_of(tx, each))]
    overlaps = Overlaps(tx, claims)
    return {claim.auction.id: refusal for claim in claims if (refusal := overlaps.refusal(*claim))}
