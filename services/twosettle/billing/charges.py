"""Splits each of a statement's lines into its items, and adds those up to the lines of its invoices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

from twosettle.billing.items import Item, Purpose, energy_purpose
from twosettle.billing.period import BillingPeriod
from twosettle.billing.quantities import AccountItems
from twosettle.billing.unbilled import Unbilled


class Subject(NamedTuple):
    """What one line of an invoice is for. `name` is a market's, or an adjustment's reason."""

    late: bool
    purpose: Purpose
    name: str


@dataclass
class Charge:
    wh: int = 0
    micros: int = 0
    first_day: date = date.max
    last_day: date = date.min


def _purpose_without_items(posted: Unbilled, sells: bool) -> Purpose:
    if posted.kind == "adjustment":
        return Purpose(posted.supply or "energy", "adjustment")
    if posted.kind == "fee":
        return Purpose("fees", "fee" if posted.part == "fee" else "metered_fee")
    return energy_purpose(sells, "energy" if posted.part == "day_ahead" else "imbalance")


class Charges:
    """Holds what one statement's entries are for."""

    def __init__(self, period: BillingPeriod, due: Sequence[Unbilled], items: AccountItems) -> None:
        self.by_subject: dict[Subject, Charge] = defaultdict(Charge)
        self.by_day: dict[tuple[str, date | None], dict[str, int]] = defaultdict(lambda: defaultdict(int))
        """The Wh of each measure, by market and day. No day means before the billing period."""
        self.of_line: dict[int, list[Item]] = {}
        """By a line's first sequence, the items whose millionths add up to it."""
        self._period, self._zone = period, ZoneInfo(period.timezone)
        self._add_quantities(due, items)
        self._add_money(due, items)

    def _charge(self, subject: Subject, day: date) -> Charge:
        charge = self.by_subject[subject]
        charge.first_day, charge.last_day = min(charge.first_day, day), max(charge.last_day, day)
        return charge

    def _add_quantities(self, due: Sequence[Unbilled], items: AccountItems) -> None:
        """Counts all the period's energy, even at a price of zero, and that of the late lines."""
        billed = {(each.auction, each.part, each.version) for each in due if each.start < self._period.start}
        for posting, own in items.items():
            late = posting.start < self._period.start
            if late and posting[:3] not in billed:
                continue
            of_day = self.by_day[posting.market, None if late else posting.day]
            for purpose, wh, _ in own:
                of_day[purpose.measure] += wh
                if purpose.supply != "none":
                    self._charge(Subject(late, purpose, posting.market), posting.day).wh += wh

    def _split(self, due: Sequence[Unbilled], items: AccountItems) -> Iterator[tuple[Unbilled, list[Item]]]:
        paid = {
            key[:3]: [each for each in own if each.purpose.supply != "none"] for key, own in items.items()
        }
        sells: dict[str, bool] = {}
        for posted in due:
            # An auctioneer can have two lines for one posting. The first has the energy.
            own = paid.pop((posted.auction, posted.part, posted.version), None)
            if own and posted.kind != "fee":
                sells[posted.auction] = own[0].purpose.supply == "self_billed"
            elif not own:
                purpose = _purpose_without_items(posted, sells.setdefault(posted.auction, posted.micros > 0))
                own = [Item(purpose, 0, 0)]
            largest, *others = sorted(own, key=lambda each: -abs(each.micros))
            rest = posted.micros - sum(each.micros for each in others)
            yield posted, [Item(largest.purpose, largest.wh, rest), *others]

    def _add_money(self, due: Sequence[Unbilled], items: AccountItems) -> None:
        for posted, own in self._split(due, items):
            self.of_line[posted.first_sequence] = own
            late, day = posted.is_late_for(self._period.start), posted.start.astimezone(self._zone).date()
            name = posted.market or f"{posted.reason} ({posted.auction})"
            for purpose, _, micros in own:
                self._charge(Subject(late, purpose, name), day).micros += micros
