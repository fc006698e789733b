"""Finds the items of every payment on a run of statements. It reads each auction once, for all accounts."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import date, datetime
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, select

from twosettle.billing.auction_items import AuctionItems
from twosettle.billing.items import Item, Measure, Purpose, Totals
from twosettle.billing.period import BillingPeriod
from twosettle.billing.portfolio_items import PortfolioItems
from twosettle.billing.progress import Progress
from twosettle.core.money import text_micros
from twosettle.events.ledger import AUCTION_PARTS, Supply
from twosettle.mechanisms import PORTFOLIOS
from twosettle.processors.ledger.queries import entries, postings
from twosettle.registry.auctions import Auction
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction, chunks
from twosettle.views.settled import find_version

_PURPOSES = [Purpose(supply, measure) for supply in get_args(Supply) for measure in get_args(Measure)]
_NUMBER_OF = {purpose: number for number, purpose in enumerate(_PURPOSES)}
_AUCTIONS_AT_ONCE = 100


class Posting(NamedTuple):
    """One version of one part of an auction."""

    auction: str
    part: str
    version: int
    market: str
    start: datetime
    day: date


AccountItems = dict[Posting, list[Item]]


class Quantities:
    def __init__(
        self, tx: Transaction, period: BillingPeriod, accounts: Iterable[tuple[str, str]], progress: Progress
    ) -> None:
        """`accounts` are those to be billed, each with its currency."""
        self._tx, self._period, self._progress = tx, period, progress
        self._postings: list[Posting] = []
        self._has_period = False
        self._earlier: set[str] = set()
        # A large month has ten million items, so each is packed as three numbers: its place, Wh and
        # millionths. These only say how a line is split, and its amount comes from the ledger.
        self._packed = {account: array("d") for account in accounts}

    def _versions(self, ids: Sequence[str]) -> dict[tuple[str, str], set[int]]:
        """Finds the versions of each part that have entries, and its last, which may have moved no money."""
        found: dict[tuple[str, str], set[int]] = defaultdict(set)
        for table in (entries, postings):
            query = select(table.c.source, table.c.part, table.c.version).distinct()
            for source, part, version in self._tx.rows_in(query, table.c.source, ids):
                found[source, part].add(version)
        return found

    def _metered_fees(self, auction: str, version: int) -> Totals:
        totals, settled = Totals(), find_version(self._tx, auction, version)
        for name, mwh in ((settled and settled.metered_mwh) or {}).items():
            totals.add(name, Purpose("fees", "metered_fee"), -text_micros(mwh))
        return totals

    def _read(self, auction: Auction, versions: dict[tuple[str, str], set[int]]) -> None:
        source = (PortfolioItems if auction.mechanism in PORTFOLIOS else AuctionItems)(self._tx, auction)
        day = auction.start.astimezone(ZoneInfo(self._period.timezone)).date()
        for part in AUCTION_PARTS:
            before = Totals()
            for version in sorted(versions[auction.id, part]):
                first_place = len(self._postings) * len(_PURPOSES)
                self._postings.append(Posting(auction.id, part, version, auction.market, auction.start, day))
                is_metered_fee = part == "metered_fee"
                totals = (
                    self._metered_fees(auction.id, version)
                    if is_metered_fee
                    else source.totals(part, version)
                )
                for account, (purpose, wh, micros) in totals.changes_since(before):
                    if (packed := self._packed.get((account, auction.currency))) is not None:
                        packed.extend((first_place + _NUMBER_OF[purpose], wh, micros))
                before = totals

    def _read_all(self, found: Sequence[Auction]) -> None:
        self._progress.auctions += len(found)
        for batch in chunks(found, _AUCTIONS_AT_ONCE):
            versions = self._versions([each.id for each in batch])
            for auction in batch:
                self._read(auction, versions)
                self._progress.auctions_read += 1

    def _where(self, *chosen: ColumnElement[bool]) -> list[Auction]:
        return [Auction(*row) for row in self._tx.rows(select(auctions).where(*chosen))]

    def take(self, account: str, currency: str, earlier: Collection[str]) -> AccountItems:
        """Gives an account's items of the period and of these earlier auctions, and forgets them."""
        if not self._has_period:
            self._has_period, start = True, auctions.c.start
            self._read_all(self._where(start >= self._period.start, start < self._period.end))
        for ids in chunks(sorted(set(earlier) - self._earlier), _AUCTIONS_AT_ONCE):
            self._read_all(self._where(auctions.c.id.in_(ids)))
        self._earlier.update(earlier)
        items: AccountItems = defaultdict(list)
        numbers = map(int, self._packed.pop((account, currency)))
        for place, wh, micros in zip(numbers, numbers, numbers, strict=True):
            posting, purpose = divmod(place, len(_PURPOSES))
            items[self._postings[posting]].append(Item(_PURPOSES[purpose], wh, micros))
        return items
