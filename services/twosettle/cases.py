"""One auction in one JSON file, answered with no store. `docs/researcher/case-files.md` describes the format."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

from twosettle import mechanisms
from twosettle.core.jsontext import read_json
from twosettle.core.model import Model, Name, Price, Quantity, SignedQuantity
from twosettle.core.money import MICRO, micros_text, to_micros
from twosettle.errors import Refusal
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.interface import Actuals, Amount, Book, Delivery, Json, Mechanism

DEFAULT_AUCTION_ID = "case"
_FLOAT_KEEPS_MICROS_BELOW = 10**15
_NOTHING = Delivery(0.0)


class _Header(Model):
    mechanism: Name
    id: Name = DEFAULT_AUCTION_ID


class _CaseFile(Model):
    auction: dict[str, Any]
    bids: list[Any]
    meter: dict[Name, SignedQuantity] | None = None
    called: dict[Name, Quantity] | None = None
    real_time_price: Price | None = None


@dataclass(frozen=True)
class Case:
    """`metered` is false where the file has no `meter`; `actuals` then holds whatever else it gives."""

    mechanism: Mechanism[Any, Any]
    book: Book[Any, Any]
    actuals: Actuals
    metered: bool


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
    meter = {name: max(0.0, mwh) for name, mwh in (file.meter or {}).items()}
    return Case(mechanism, book, Actuals(meter, file.real_time_price, file.called), file.meter is not None)


def _refuse_strangers(field: str, names: Iterable[str], known: set[Any]) -> None:
    for name in names:
        if name not in known:
            raise Refusal("unknown_participant", "nobody of this name is in the auction", f"{field}.{name}")


def complete_actuals(case: Case, plan: Json) -> Actuals | None:
    """What the second stage runs on, or None where the case stops after the first."""
    takes_calls = case.mechanism.needs(plan, None).calls
    called = case.actuals.called
    needs = case.mechanism.needs(plan, called or {})
    if called and not takes_calls:
        raise Refusal("unknown_field", f"{case.mechanism.name} makes no calls", "called")
    # Reserve that nobody called on has nothing to meter, so its second stage is already known.
    if not case.metered and not (takes_calls and not needs.meters):
        return None
    for name in needs.meters:
        if name not in case.actuals.meter:
            raise Refusal("missing_field", "the second stage needs this meter", f"meter.{name}")
    if needs.real_time_price and case.actuals.real_time_price is None:
        raise Refusal("missing_field", "the second stage needs this price", "real_time_price")
    return replace(case.actuals, called=called or {}) if takes_calls else case.actuals


def answer(case: Case) -> Json:
    """Both stages, rounded to millionths. A figure with too many digits for a float is a `Decimal`."""
    outcome = case.mechanism.clear(case.book)
    actuals = complete_actuals(case, outcome.plan)
    deliveries = {} if actuals is None else case.mechanism.settle(outcome.plan, actuals)
    delivers = case.mechanism.generator(case.book.terms) is not None or any(
        delivery.delivered is not None for delivery in deliveries.values()
    )
    participants = {}
    for bid in case.book.bids:
        award = outcome.awards[bid.participant]
        delivery = deliveries.get(bid.participant, _NOTHING)
        row: Json = {"award": _rounded(award.quantity)}
        if delivers:
            row["delivered"] = None if actuals is None else _rounded(delivery.delivered or 0.0)
        row["day_ahead"] = _rounded(award.day_ahead)
        row["real_time"] = None if actuals is None else _rounded(delivery.real_time)
        participants[bid.participant] = row | outcome.details.get(bid.participant, {})
    return {"objective": _rounded(outcome.objective), **outcome.report, "participants": participants}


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
