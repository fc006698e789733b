"""Explains a statement: what its total is made of, and the periods that moved each part most."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import Literal, get_args

from pydantic import Field

from twosettle.billing.issued import read_document, require_issued
from twosettle.billing.models import StatementHeading, StatementLine, SummaryRow
from twosettle.billing.rounding import MinorUnit, price_text
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.fields import Instant
from twosettle.runtime.store import Store
from twosettle.views.explanation import explain
from twosettle.views.lines import PaymentLine
from twosettle.views.readings_used import UsedReadings, readings_used

Part = Literal["energy", "imbalance", "corrections"]
_CHANGED_SINCE = "This period has other entries too, on another statement. The reasons count them all."


class Split(Model):
    """What a statement's total is made of. Positive amounts are owed to the participant."""

    energy: str = Field(description="Awards, trades and contracts, as they were first paid.")
    imbalance: str = Field(description="What was left over or missing, as it was first settled.")
    fees: str
    corrections: str = Field(description="Revised readings and prices, reruns and cancellations.")
    adjustments: str
    tax: str
    total_with_tax: str


class ExplainedPeriod(Model):
    part: Part = Field(description="The part of the statement that it is among the largest of.")
    auction: str
    start: Instant
    end: Instant
    amount: str = Field(description="What it adds to that part, exactly.")
    mwh: str | None = Field(description="Null where one payment is for both energy and an imbalance.")
    price: str | None
    reason: str = Field(description="How its award or its imbalance got that price.")
    lines: list[PaymentLine] = Field(description="The period's payments, as they are now.")
    corrections: list[str] = Field(description="The cause of each that is on this statement.")
    readings: list[UsedReadings] = Field(description="The meters and prices that it was billed on.")
    notes: list[str]


class ExplainedStatement(Model):
    statement: str
    participant: str
    currency: str
    timezone: str
    split: Split
    by_market: list[SummaryRow]
    periods: list[ExplainedPeriod] = Field(description="For each part, the largest in size first.")


def _parts_of(line: StatementLine, states_imbalance: bool) -> dict[Part, int]:
    """Splits a line. On a statement of an older version, all that is paid in real time is the imbalance."""
    micros = text_micros(line.exact)
    if line.kind == "correction":
        return {"corrections": micros}
    if line.kind not in ("day_ahead", "real_time"):
        return {}
    is_all = line.kind == "real_time" and not states_imbalance
    imbalance = micros if is_all else text_micros(line.imbalance or "0")
    parts: dict[Part, int] = {"energy": micros - imbalance, "imbalance": imbalance}
    return {part: amount for part, amount in parts.items() if amount}


def _split(heading: StatementHeading, imbalance_micros: int) -> Split:
    unit = MinorUnit.of(heading.currency)
    imbalance = unit.nearest(Fraction(imbalance_micros))
    return Split(
        energy=unit.text(text_micros(heading.day_ahead) + text_micros(heading.real_time) - imbalance),
        imbalance=unit.text(imbalance),
        fees=heading.fee,
        corrections=heading.correction,
        adjustments=heading.adjustment,
        tax=heading.tax,
        total_with_tax=heading.total_with_tax or heading.total,
    )


def _wh(parts: Iterable[tuple[StatementLine, dict[Part, int]]], part: Part) -> int:
    """Adds up the energy of one part of a period, or gives 0 where its lines do not tell that apart."""
    own = [(line, len(amounts)) for line, amounts in parts if part in amounts]
    if any(count > 1 or (line.mwh and not line.price) for line, count in own):
        return 0
    return sum(text_micros(line.mwh or "0") for line, _ in own)


def _explain_period(
    store: Store, heading: StatementHeading, lines: list[StatementLine], for_staff: bool
) -> dict[str, object]:
    """Gives the fields of `ExplainedPeriod` that are the same for each of its parts."""
    auction, account = lines[0].auction, heading.participant
    award = explain(store, auction, account, for_staff=for_staff)
    with store.read() as tx:
        readings = readings_used(tx, auction, account, heading.ledger_sequence, heading.issued_at, for_staff)
    titled = {"Day-ahead": award.day_ahead, "Real time": award.real_time, "Fees": award.fee}
    payments = {title: payment for title, payment in titled.items() if payment}
    corrected = {line.version for line in lines if line.kind == "correction"}
    is_whole = not payments or text_micros(award.total) == sum(text_micros(line.exact) for line in lines)
    return {
        "auction": auction,
        "readings": readings,
        "start": award.auction.start,
        "end": award.auction.end,
        "reason": award.reason,
        "lines": [
            PaymentLine(label=f"{title}. {line.label}", amount=line.amount)
            for title, payment in payments.items()
            for line in payment.lines
        ],
        "corrections": [each.cause for each in award.corrections if each.version in corrected],
        "notes": award.notes if is_whole else [*award.notes, _CHANGED_SINCE],
    }


def explain_statement(store: Store, statement: str, viewer: str | None, periods: int) -> ExplainedStatement:
    """Explains a statement from its own lines, and works out again only the periods that it shows."""
    with store.read() as tx:
        heading = require_issued(tx, statement, viewer).read_heading()
        document = json.loads(read_document(tx, statement, "json"))
    if heading.cancels:
        raise Refusal("invalid_field", f"it is a credit note: explain {heading.cancels}", "statement")
    by_auction: dict[str, list[tuple[StatementLine, dict[Part, int]]]] = defaultdict(list)
    amounts: dict[Part, Counter[str]] = {part: Counter() for part in get_args(Part)}
    for fields in document["lines"]:
        line = StatementLine(**fields)
        by_auction[line.auction].append((line, parts := _parts_of(line, "imbalance" in fields)))
        for part, micros in parts.items():
            amounts[part][line.auction] += micros

    reasons: dict[str, dict[str, object]] = {}
    explained = []
    for part, of_part in amounts.items():
        moved = [auction for auction, micros in of_part.items() if micros]
        for auction in sorted(moved, key=lambda auction: -abs(of_part[auction]))[:periods]:
            lines, wh = [line for line, _ in by_auction[auction]], _wh(by_auction[auction], part)
            if auction not in reasons:
                reasons[auction] = _explain_period(store, heading, lines, viewer is None)
            figures = {"amount": micros_text(of_part[auction]), "price": price_text(of_part[auction], wh)}
            mwh = micros_text(wh) if wh else None
            explained.append(ExplainedPeriod.parse(reasons[auction] | figures | {"part": part, "mwh": mwh}))
    return ExplainedStatement(
        statement=heading.id,
        participant=heading.participant,
        currency=heading.currency,
        timezone=heading.timezone,
        split=_split(heading, amounts["imbalance"].total()),
        by_market=document.get("by_market", []),
        periods=explained,
    )
