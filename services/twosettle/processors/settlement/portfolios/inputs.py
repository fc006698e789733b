"""Gathers one period's meters, prices, trades and deliveries, and says what is missing or provisional."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from twosettle.events.readings import PriceKind, Realisation, Realisations, meter_series, price_series
from twosettle.mechanisms.balance_group import ZERO, PeriodInputs, Prices, Trade, is_member_name
from twosettle.processors.settlement.payments import why_provisional
from twosettle.processors.settlement.portfolios.deliveries import AuctionDelivery
from twosettle.processors.settlement.portfolios.setups import Setup
from twosettle.processors.settlement.portfolios.trades import mwh_in_period
from twosettle.registry.auctions import Auction

PRICE_KINDS: tuple[PriceKind, ...] = ("spot", "real_time", "short", "long")


class Gatherer:
    """Gathers a period's `inputs`. `missing` and `provisional` then say why it is not final."""

    def __init__(
        self,
        period: Auction,
        setup: Setup,
        realised: Realisations,
        trades: Sequence[Trade],
        deliveries: Iterable[AuctionDelivery],
    ) -> None:
        self._period, self._setup, self._realised = period, setup, realised
        self.missing: list[str] = []
        self.provisional: list[str] = []
        self.prices = self._find_prices()
        """By `spot`, `short` and `long`, the realisation that gives each, if any has come."""
        metered = {member: self._metered_mwh(member, meters) for member, meters in setup.meters.items()}
        metered |= dict.fromkeys(self._non_members(trades))
        prices = Prices(
            *(Decimal(each.value) if each and each.value else None for each in self.prices.values())
        )
        self.inputs = PeriodInputs(metered, trades, prices, self._auctioned_mwh(deliveries))

    def _find_prices(self) -> dict[str, Realisation | None]:
        """Finds the prices. A single imbalance price is both, unless either side of a dual one has come."""
        sent = (self._realised.get(price_series(self._period.market, kind=kind)) for kind in PRICE_KINDS)
        spot, single, short, long = (each if each and not each.withdrawn else None for each in sent)
        if not (short or long):
            short = long = single
        return {"spot": spot, "short": short, "long": long}

    def note_prices(self, missing: Iterable[str]) -> None:
        """Notes why each of these prices is missing, and which of the others are provisional."""
        is_single = self.prices["short"] is self.prices["long"]
        reasons = {}
        for name in missing:
            found = self.prices[name]
            label = "imbalance" if is_single and name != "spot" else name
            reasons[label] = f"{label} price: {found.problem if found else 'none sent'}"
        self.missing[:0] = reasons.values()
        for found in {each.series: each for each in self.prices.values() if each}.values():
            self._note_if_provisional(found)

    def _note_if_provisional(self, found: Realisation) -> None:
        if reason := why_provisional(found):
            self.provisional.append(reason)
        elif found.quality == "estimated":
            self.provisional.append(f"{found.series.replace(':', ' ', 1)}: an actual value, for the estimate")

    def _fed_in_mwh(self, meter: str) -> Decimal | None:
        found, registered = self._realised.light.get(meter_series(meter)), self._setup.directions.get(meter)
        if found is None or found.value is None:
            problem = found.problem if found else "no reading"
        elif not (direction := found.direction or registered):
            problem = "it has no direction: `twosettle meter set --direction` gives it one"
        elif registered == "net" and direction != "net":
            problem = f"it is net, and only its {direction} is read"
        else:
            if found.quality != "actual" or found.early or found.partly_replaced:
                self._note_if_provisional(self._realised[meter_series(meter)])
            return -Decimal(found.value) if direction == "import" else Decimal(found.value)
        self.missing.append(f"meter {meter}: {problem}")
        return None

    def _metered_mwh(self, member: str, meters: Sequence[str]) -> Decimal | None:
        if not meters:
            self.missing.append(f"member {member}: no meter is registered")
            return None
        total: Decimal | None = ZERO
        for meter in meters:
            mwh = self._fed_in_mwh(meter)
            total = None if mwh is None or total is None else total + mwh
        return total

    def _non_members(self, trades: Sequence[Trade]) -> list[str]:
        """Names those who have left and still have a trade or a contract. Their imbalance is not known."""
        absent = {party: f"contract {name}" for name, party in self._setup.absent_counterparties.items()}
        for trade in trades:
            for party in (trade.seller, trade.buyer):
                if party not in self._setup.meters and is_member_name(party):
                    absent[party] = f"trade {trade.id}"
        self.missing += [f"{deal}: {party} is not a member on this day" for party, deal in absent.items()]
        return list(absent)

    def _members_in(self, delivery: AuctionDelivery) -> list[str]:
        """Names the members whose position an auction may move. Until it has cleared, that is all."""
        own_meters = self._setup.meters
        if delivery.state == "not cleared":
            return list(own_meters)
        # A member may sell another plant's output, through a meter that counts only in the auction's market.
        return [
            member
            for member in sorted(own_meters.keys() & delivery.sold_wh.keys())
            if member not in delivery.meters
            or not set(own_meters[member]).isdisjoint(delivery.meters[member])
        ]

    def _auctioned_mwh(self, deliveries: Iterable[AuctionDelivery]) -> dict[str, Decimal | None]:
        period, totals = self._period, dict[str, Decimal | None]()
        for delivery in deliveries:
            auction = delivery.auction
            if auction.start >= period.end or auction.end <= period.start:
                continue
            if not (members := self._members_in(delivery)):
                continue
            if delivery.state not in ("settled", "provisional"):
                self.missing.append(f"auction {auction.id}: it is {delivery.state}")
                totals |= dict.fromkeys(members)
                continue
            if delivery.state == "provisional":
                self.provisional.append(f"auction {auction.id}: it is provisional")
            for member in members:
                if (before := totals.get(member, ZERO)) is not None:
                    mwh = mwh_in_period(delivery.sold_wh[member], auction.start, auction.end, period)
                    totals[member] = before + mwh
        return totals
