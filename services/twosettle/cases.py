"""One auction in one JSON file, answered with no store. See `docs/researcher/case-files.md`."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

from twosettle import mechanisms
from twosettle.core.jsontext import read_json
from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.model import Model, Name, Quantity
from twosettle.core.money import MICRO, micros_text, to_micros
from twosettle.errors import Refusal
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.interface import Actuals, Amount, Book, Delivery, Json, Mechanism
from twosettle.mechanisms.observed import Observed
from twosettle.mechanisms.setting_aside import clear_checked
from twosettle.mechanisms.stages import add_up

DEFAULT_AUCTION_ID = "case"
_FLOAT_KEEPS_MICROS_BELOW = 10**15
_NOTHING = Delivery(0.0)


class _Header(Model):
    mechanism: Name
    id: Name = DEFAULT_AUCTION_ID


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
        """Of the first period, which for most mechanisms is the only one."""
        return replace(self.observed.in_period(1), terms=self.book.terms)

    def mended(self) -> list[str]:
        """What was not taken just as it was written, each with its field."""
        notes = [f"auction.{note}" for note in self.book.terms.mended()]
        if found := {bid.participant: each for bid in self.book.bids if (each := bid.mended())}:
            for place, bid in enumerate(self.listed):
                notes += [f"bids[{place}].{note}" for note in found.get(bid["participant"], ())]
        return notes


def load_case(path: str | PathLike[str]) -> Case:
    return read_case(read_json(Path(path).read_bytes()))


def read_case(data: object) -> Case:
    """Check a case that is already parsed from JSON."""
    if not isinstance(data, dict):
        raise Refusal("invalid_field", "a case is one JSON object, with `auction` and `bids`")
    file = _CaseFile.parse(data)
    terms = dict(file.auction)
    header = _Header.parse({key: terms.pop(key) for key in ("mechanism", "id") if key in terms}, "auction")
    try:
        mechanism = mechanisms.find(header.mechanism)
    except Refusal as refusal:
        raise refusal.under("auction") from None
    book = read_book(mechanism, header.id, terms, file.bids)
    bidders = {bid.participant for bid in book.bids}
    _refuse_strangers("called", file.called or (), bidders)
    _refuse_strangers("meter", file.meter or (), {*bidders, mechanism.generator(book.terms)})
    observed = Observed.read(file.meter, file.real_time_price, file.called)
    return Case(mechanism, book, observed, file.bids)


def _refuse_strangers(field: str, names: Iterable[str], known: set[Any]) -> None:
    for name in names:
        if name not in known:
            raise Refusal("unknown_participant", "nobody of this name is in the auction", f"{field}.{name}")


def answer(case: Case) -> Json:
    """Both stages, rounded to millionths. A figure with too many digits for a float is a `Decimal`."""
    cleared = clear_checked(case.mechanism, case.book)
    for place, listed in enumerate(case.listed if cleared.set_aside else ()):
        if refusal := cleared.set_aside.get(listed["participant"]):
            raise refusal.under(f"bids[{place}]")
    outcome = cleared.outcome
    periods = case.observed.for_plan(case.mechanism, outcome.plan, case.book.terms)
    deliveries = add_up(case.mechanism.settle(outcome.plan, actuals) for actuals in periods)
    delivers = case.mechanism.generator(case.book.terms) is not None or any(
        delivery.delivered is not None for delivery in deliveries.values()
    )
    participants = {}
    for bid in case.book.bids:
        award = outcome.awards[bid.participant]
        delivery = deliveries.get(bid.participant, _NOTHING)
        row: Json = {"award": _rounded(award.quantity)}
        if delivers:
            row["delivered"] = None if not periods else _rounded(delivery.delivered or 0.0)
        row["day_ahead"] = _rounded(award.day_ahead)
        row["real_time"] = None if not periods else _rounded(delivery.real_time)
        participants[bid.participant] = row | outcome.details.get(bid.participant, {})
    # The objective is no payment, so it may pass their limit.
    objective = float(outcome.objective)
    shown = _rounded(outcome.objective) if abs(objective) < MAX_AMOUNT else objective
    return {"objective": shown, **outcome.report, "participants": participants}


def _rounded(amount: Amount) -> float | Decimal:
    if not amount:
        return 0.0
    micros = to_micros(amount)
    return micros / MICRO if abs(micros) < _FLOAT_KEEPS_MICROS_BELOW else Decimal(micros_text(micros))


def answer_text(value: object) -> str:
    """An answer as one line of JSON, in which a `Decimal` is a number with all of its digits."""
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, Fraction):
        return repr(float(value))
    try:
        return json.dumps(value, allow_nan=False)
    except TypeError:
        if not isinstance(value, dict):
            raise
        return "{" + ", ".join(f"{json.dumps(key)}: {answer_text(item)}" for key, item in value.items()) + "}"
