"""Reads and checks one auction given as one JSON object: its terms, its bids and what was observed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from twosettle import mechanisms
from twosettle.core.model import Model, Name, Quantity
from twosettle.core.names import check_spelling
from twosettle.errors import Refusal
from twosettle.mechanisms.balance_group import BalanceGroup, PeriodInputs
from twosettle.mechanisms.balance_group_case import PortfolioFile
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.interface import Actuals, Book, CheckedBids, Json, Mechanism
from twosettle.mechanisms.observed import Observed

DEFAULT_AUCTION_ID = "case"


class _Header(Model):
    mechanism: Name
    id: Name = DEFAULT_AUCTION_ID


class _AnyCaseFile(Model, extra="ignore"):
    auction: dict[str, Any]


class _CaseFile(Model):
    auction: dict[str, Any]
    bids: list[Any]
    meter: dict[Name, Any] | None = None
    called: dict[Name, Quantity] | None = None
    real_time_price: Any = None


@dataclass(frozen=True)
class Case:
    mechanism: Mechanism[Any, Any]
    book: Book[Any, Any]
    observed: Observed
    listed: Sequence[Json]
    """The bids as the file has them, so that a refusal can give one's place."""

    @property
    def actuals(self) -> Actuals:
        """Return what was observed in the first period, which for most mechanisms is the only one."""
        return replace(self.observed.in_period(1), terms=self.book.terms)

    def mended(self) -> list[str]:
        """List what was corrected as the case was read, each with its field."""
        notes = [f"auction.{note}" for note in self.book.terms.mended()]
        if isinstance(self.book.bids, CheckedBids):
            return notes
        if found := {bid.participant: each for bid in self.book.bids if (each := bid.mended())}:
            for place, bid in enumerate(self.listed):
                notes += [f"bids[{place}].{note}" for note in found.get(bid["participant"], ())]
        return notes


@dataclass(frozen=True)
class PortfolioCase(Case):
    """Holds a portfolio's period. Its book has the terms, and no bids."""

    mechanism: BalanceGroup[Any]
    inputs: PeriodInputs
    is_metered: bool


def _read_portfolio(mechanism: BalanceGroup[Any], auction: str, terms: Json, data: Json) -> PortfolioCase:
    file, book = PortfolioFile.parse(data), read_book(mechanism, auction, terms, [])
    inputs = file.inputs(book.terms.contracts)
    return PortfolioCase(mechanism, book, Observed.read(None, None, None), [], inputs, file.meter is not None)


def read_case(data: object, mechanism: Mechanism[Any, Any] | None = None) -> Case:
    """Check a case that is already parsed from JSON. `mechanism` stands in for the one that it names."""
    if not isinstance(data, dict):
        raise Refusal("invalid_field", "a case is one JSON object, with `auction` and `bids`")
    # Without `auction`, the whole model names the likelier fault, such as a misspelling of it.
    terms = dict((_AnyCaseFile if "auction" in data else _CaseFile).parse(data).auction)
    header = _Header.parse({key: terms.pop(key) for key in ("mechanism", "id") if key in terms}, "auction")
    try:
        mechanism = mechanism or mechanisms.find(header.mechanism)
    except Refusal as refusal:
        raise refusal.under("auction") from None
    if isinstance(mechanism, BalanceGroup):
        return _read_portfolio(mechanism, header.id, terms, data)

    file = _CaseFile.parse(data)
    book = read_book(mechanism, header.id, terms, file.bids)
    check_spelling(book.participants, "bids")
    if network := getattr(book.terms, "network", None):
        check_spelling(getattr(network, "node_index", ()), "auction.network")
    bidders = set(book.participants)
    _refuse_strangers("called", file.called or (), bidders)
    _refuse_strangers("meter", file.meter or (), {*bidders, mechanism.generator(book.terms)})
    observed = Observed.read(file.meter, file.real_time_price, file.called)
    return Case(mechanism, book, observed, file.bids)


def _refuse_strangers(field: str, names: Iterable[str], known: set[Any]) -> None:
    for name in names:
        if name not in known:
            raise Refusal("unknown_participant", "nobody of this name is in the auction", f"{field}.{name}")
