"""The audit's checks of the entries that no mechanism makes: fees, cash, adjustments and tax."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pydantic import ValidationError
from sqlalchemy import and_, exists, or_, select

from twosettle.billing.orders import moved_micros, order_claim, read_order
from twosettle.billing.tables import orders
from twosettle.core.money import micros_text, text_micros
from twosettle.events.auctions import Heading
from twosettle.events.ledger import AUCTION_PARTS, CASH_ACCOUNT, FEE_PARTS, TAX_ACCOUNT
from twosettle.processors.ledger.queries import entries, fee_account, postings
from twosettle.registry.tables import auctions
from twosettle.runtime.platform_key import PlatformKey, platform_key
from twosettle.runtime.transaction import AnyRow, Transaction, chunks

_entry = entries.c


def _signed(entry: AnyRow) -> int:
    return int(entry.amount if entry.credit == entry.participant else -entry.amount)


def fee_findings(
    auction: Heading, stored: Sequence[AnyRow], due: Mapping[str, Mapping[str, str]]
) -> list[str]:
    """Compares the fees among an auction's entries with `due`, which is by part and then by participant."""
    findings, account = [], fee_account(auction.market)
    posted: Counter[tuple[str, str]] = Counter()
    for entry in (each for each in stored if each.part in FEE_PARTS):
        if {entry.debit, entry.credit} != {entry.participant, account} or entry.currency != auction.currency:
            sides = f"{entry.participant} and {account}"
            findings.append(f"entry {entry.sequence} is not between {sides} in {auction.currency}")
        posted[entry.participant, entry.part] += _signed(entry)
    fees = Counter(
        {(name, part): text_micros(fee) for part in FEE_PARTS for name, fee in due.get(part, {}).items()}
    )
    for name, part in sorted(posted.keys() | fees.keys()):
        if posted[name, part] != fees[name, part]:
            found, wanted = micros_text(posted[name, part]), micros_text(fees[name, part])
            findings.append(f"{name}, {part}: the ledger has {found}, and working it again gives {wanted}")
    return findings


def _against_orders(
    key: PlatformKey, stored: Sequence[AnyRow], found: Sequence[AnyRow], posted_version: int
) -> Iterator[str]:
    """Yields each way in which one source's entries differ from its signed orders."""
    due = {}
    for row in stored:
        try:
            order = read_order(row.body).as_transfer()
        except ValidationError:
            order = None
        is_signed = key.has_signed(order_claim(row.body), row.signature)
        if not (order and is_signed and (order.source, order.version) == (row.source, row.version)):
            yield "its order is not one that the platform signed"
        elif row.version <= posted_version:
            sides = {order.participant, order.other_side}
            micros = moved_micros(order)
            due[row.version] = (order.part, order.participant, sides, order.currency, order.statement, micros)
    # A reversal that reached the ledger before its order leaves no entry of either.
    if not found and 2 in due:
        return
    for entry in found:
        sides = {entry.debit, entry.credit}
        content = (entry.part, entry.participant, sides, entry.currency, entry.statement, _signed(entry))
        if due.pop(entry.version, None) != content:
            moves = f"{micros_text(entry.amount)} {entry.currency} from {entry.debit} to {entry.credit}"
            yield f"entry {entry.sequence} moves {moves}, which is not what was ordered"
    yield from ("it was posted, and its entry is missing" for _ in due)


def transfer_findings(tx: Transaction) -> Iterator[tuple[str, str]]:
    """Checks every entry that no auction made, and yields each finding with its source."""
    pairs = select(_entry.source, _entry.part).distinct().subquery()
    of_auction = and_(pairs.c.part.in_(AUCTION_PARTS), exists().where(auctions.c.id == pairs.c.source))
    founded = or_(of_auction, exists().where(orders.c.source == pairs.c.source))
    for row in tx.rows(select(pairs.c.source).where(~founded).distinct().limit(100)):
        yield row.source, "no auction or cash payment stands behind it"
    outside = (CASH_ACCOUNT, TAX_ACCOUNT)
    disguised = select(_entry.source, _entry.sequence).where(
        _entry.debit.in_(outside) | _entry.credit.in_(outside), _entry.part.in_(AUCTION_PARTS)
    )
    for row in tx.rows(disguised.limit(100)):
        yield row.source, f"entry {row.sequence} moves cash or tax, which no auction does"
    for sources in chunks([row.source for row in tx.rows(select(orders.c.source).distinct())], 1_000):
        key = platform_key(tx)
        stored: dict[str, list[AnyRow]] = defaultdict(list)
        found: dict[str, list[AnyRow]] = defaultdict(list)
        for grouped, table in ((stored, orders), (found, entries)):
            for row in tx.rows_in(select(table), table.c.source, sources):
                grouped[row.source].append(row)
        posted = {row.source: row.version for row in tx.rows_in(select(postings), postings.c.source, sources)}
        for source in sorted(sources):
            for finding in _against_orders(key, stored[source], found[source], posted.get(source, 0)):
                yield source, finding
