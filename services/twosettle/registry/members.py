"""Keeps who is in which portfolio, and the members' contracts. Both hold for spans of local days."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator
from sqlalchemy import delete, select

from twosettle.core.model import Model, fault
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.events.trades import Account
from twosettle.mechanisms.balance_group import GRID, HOUSE, MemberContract, is_member_name
from twosettle.registry.calendar import DAY, Day
from twosettle.registry.portfolio_tables import contracts, members
from twosettle.runtime.transaction import Transaction


class Days(Model):
    first_day: Day = Field(description="A local day of the portfolio's calendar.")
    last_day: Day | None = Field(None, description="It is included. By default there is no end.")

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.last_day and self.last_day < self.first_day:
            fault("it must not be before first_day", "last_day")
        return self

    @property
    def final_day(self) -> date:
        return self.last_day or date.max

    def includes(self, day: date) -> bool:
        return self.first_day <= day <= self.final_day

    def covers(self, other: "Days") -> bool:
        return self.first_day <= other.first_day and other.final_day <= self.final_day

    def overlaps(self, other: "Days") -> bool:
        return self.first_day <= other.final_day and other.first_day <= self.final_day

    def in_words(self) -> str:
        return f"from {self.first_day} to {self.last_day}" if self.last_day else f"from {self.first_day} on"


class _OfParticipant(Model):
    market: Id
    participant: Id


class Membership(Days, _OfParticipant):
    pass


class _InMarket(Model):
    market: Id


class Contract(Days, MemberContract, _InMarket):
    member: Id
    counterparty: Account = Field(HOUSE, description="house, another member, or outside:NAME.")
    id: Id | None = Field(None, description="By default the member's. A second contract needs its own.")

    @property
    def name(self) -> str:
        return self.id or self.member

    @property
    def terms(self) -> dict[str, Any]:
        """The contract as a mechanism's terms have it."""
        given = self.model_dump(include=set(MemberContract.model_fields), exclude_defaults=True)
        return given | {"id": self.name}


class _Span(NamedTuple):
    """Days for which one thing holds: a contract's terms as JSON, or for a membership an empty text."""

    first_day: date
    final_day: date
    terms: str = ""

    @property
    def last_day(self) -> date | None:
        return None if self.final_day == date.max else self.final_day


def _without(spans: Iterable[_Span], days: Days) -> list[_Span]:
    kept = []
    for span in spans:
        if span.first_day < days.first_day:
            kept.append(span._replace(final_day=min(span.final_day, days.first_day - DAY)))
        if span.final_day > days.final_day:
            kept.append(span._replace(first_day=max(span.first_day, days.final_day + DAY)))
    return kept


def _with(spans: Iterable[_Span], days: Days, terms: str = "") -> list[_Span]:
    """Adds a span. It replaces one with the same first day, and takes only its own days from any other."""
    others = _without((each for each in spans if each.first_day != days.first_day), days)
    joined: list[_Span] = []
    for span in sorted([*others, _Span(days.first_day, days.final_day, terms)]):
        if joined and joined[-1].terms == span.terms and joined[-1].final_day + DAY == span.first_day:
            joined[-1] = joined[-1]._replace(final_day=span.final_day)
        else:
            joined.append(span)
    return joined


def list_members(
    tx: Transaction, market: str | None = None, participants: Iterable[str] | None = None
) -> list[Membership]:
    query = select(members).where(members.c.market == market) if market else select(members)
    rows = tx.rows(query) if participants is None else tx.rows_in(query, members.c.participant, participants)
    return [Membership.model_construct(**row._asdict()) for row in sorted(rows, key=lambda row: row[:3])]


def memberships_of(
    tx: Transaction, participants: Iterable[str], market: str | None = None
) -> dict[str, list[Membership]]:
    found = defaultdict(list)
    for each in list_members(tx, market, participants):
        found[each.participant].append(each)
    return dict(found)


def _member_spans(tx: Transaction, market: str, participant: str) -> list[_Span]:
    return [_Span(each.first_day, each.final_day) for each in list_members(tx, market, [participant])]


def _save_membership(tx: Transaction, market: str, participant: str, spans: Sequence[_Span]) -> None:
    tx.write(delete(members).filter_by(market=market, participant=participant))
    tx.append(members, [(market, participant, each.first_day, each.last_day) for each in spans])


def add_member(tx: Transaction, joining: Membership) -> None:
    market, participant = joining.market, joining.participant
    if participant.casefold() == HOUSE:
        raise Refusal("invalid_name", f"in a portfolio, {HOUSE} names the aggregator", "participant")
    for other in list_members(tx, participants=[participant]):
        if other.market != market and other.overlaps(joining):
            reason = f"{participant} is in the portfolio {other.market} {other.in_words()}"
            raise Refusal("conflict", f"{reason}, and can be in only one at a time", "participant")
    _save_membership(tx, market, participant, _with(_member_spans(tx, market, participant), joining))


def remove_member(tx: Transaction, leaving: Membership) -> None:
    market, participant = leaving.market, leaving.participant
    if not (spans := _member_spans(tx, market, participant)):
        raise Refusal("not_found", f"{participant} is no member of {market}", "participant")
    _save_membership(tx, market, participant, _without(spans, leaving))


def list_contracts(tx: Transaction, market: str, **chosen: str) -> list[Contract]:
    """Lists a portfolio's contracts, or those of one `id` or `member`. One whose terms change has several."""
    query = select(contracts).filter_by(market=market, **chosen).order_by(*contracts.primary_key)
    return [
        Contract.model_construct(
            market=market, first_day=row.first_day, last_day=row.last_day, **json.loads(row.terms)
        )
        for row in tx.rows(query)
    ]


def _contract_spans(stored: Sequence[Contract]) -> list[_Span]:
    return [_Span(each.first_day, each.final_day, json.dumps(each.terms)) for each in stored]


def _save_contract(tx: Transaction, contract: Contract, spans: Sequence[_Span]) -> None:
    market, name = contract.market, contract.name
    tx.write(delete(contracts).filter_by(market=market, id=name))
    rows = [(market, name, each.first_day, each.last_day, contract.member, each.terms) for each in spans]
    tx.append(contracts, rows)


def _check_shares(tx: Transaction, contract: Contract) -> None:
    """Refuses shares of one flow that add up to more than all of it."""
    own = list_contracts(tx, contract.market, member=contract.member)
    alike = [each for each in own if each.side == contract.side and each.share]
    for day in sorted({each.first_day for each in alike}):
        running = [each for each in alike if each.includes(day)]
        if round(sum(each.share or 0 for each in running), 9) > 1:
            names = " and ".join(each.name for each in running)
            raise Refusal("conflict", f"from {day}, the shares of {names} add up to more than 1", "share")


def add_contract(tx: Transaction, contract: Contract) -> None:
    """Adds a contract, or gives it other terms for these days. Call `check_contract` once all are added."""
    if contract.floor is not None and contract.cap is not None and contract.floor > contract.cap:
        raise Refusal("invalid_field", "it is above the cap", "floor")
    if not contract.model_fields_set & {"fixed", "spot_factor"}:
        reason = "give a price: fixed, spot_factor or both. For energy that is free, give a fixed price of 0"
        raise Refusal("missing_field", reason, "fixed")
    if contract.counterparty == GRID:
        raise Refusal(
            "invalid_field", f"{GRID} settles the imbalance, and makes no contracts", "counterparty"
        )
    stored = list_contracts(tx, contract.market, id=contract.name)
    if stored and stored[0].member != contract.member:
        raise Refusal("conflict", f"the contract {contract.name} is that of {stored[0].member}", "id")
    _save_contract(tx, contract, _with(_contract_spans(stored), contract, json.dumps(contract.terms)))


def check_contract(tx: Transaction, contract: Contract) -> None:
    """Refuses a contract whose parties are not members on its first day, or whose share is too much."""
    parties = {"member": contract.member, "counterparty": contract.counterparty}
    for field, party in parties.items():
        if is_member_name(party) and not any(
            each.includes(contract.first_day) for each in list_members(tx, contract.market, [party])
        ):
            reason = f"{party} is not a member of {contract.market} on {contract.first_day}"
            raise Refusal("not_a_member", reason, field)
    _check_shares(tx, contract)


def remove_contract(tx: Transaction, market: str, name: str, days: Days) -> None:
    if not (stored := list_contracts(tx, market, id=name)):
        raise Refusal("not_found", f"{market} has no contract {name}", "contract")
    _save_contract(tx, stored[0], _without(_contract_spans(stored), days))
