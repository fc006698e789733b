"""Registers the memberships and contracts of a participants' spreadsheet."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import TypeVar

from twosettle.core.phrases import counted
from twosettle.errors import Refusal
from twosettle.formats.faults import at_line
from twosettle.operations.executor.work import Work
from twosettle.operations.members import check_can_settle, describe, note_differences, open_due_periods
from twosettle.registry import members
from twosettle.registry.members import Contract, Days, Membership
from twosettle.registry.portfolios import require_portfolio
from twosettle.registry.spreadsheet import SheetRow

DaysT = TypeVar("DaysT", Membership, Contract)


@contextmanager
def _on_line(line: int) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise at_line(line, refusal.code, str(refusal)) from None


def _subject(days: Membership | Contract) -> tuple[str, date]:
    name = f"contract {days.name}" if isinstance(days, Contract) else f"member {days.participant}"
    return name, days.first_day


def _distinct(rows: Sequence[tuple[int, DaysT]], stored: Sequence[DaysT]) -> list[tuple[int, DaysT]]:
    """Gives each membership or contract once, the earliest first. An empty cell keeps a stored last day."""
    first_rows: dict[tuple[str, date], tuple[int, DaysT]] = {}
    for line, days in rows:
        first_line, first = first_rows.setdefault(_subject(days), (line, days))
        if first != days:
            advice = ": a second contract needs an id of its own, in the column contract"
            reason = f"the {_subject(days)[0]} is otherwise on line {first_line}"
            raise at_line(line, "conflict", reason + advice if isinstance(days, Contract) else reason)
    last_days = {_subject(each): each.last_day for each in stored}
    return [
        (line, days.model_copy(update={"last_day": days.last_day or last_days.get(subject)}))
        for subject, (line, days) in sorted(first_rows.items())
    ]


def _enrol(work: Work, market: str, rows: Sequence[SheetRow]) -> None:
    tx = work.tx
    with _on_line(rows[0].line):
        portfolio = require_portfolio(tx, market)
    before = describe(tx, market)
    joining = [(each.line, each.membership) for each in rows if each.membership]
    signing = [(each.line, each.contract) for each in rows if each.contract]
    joining = _distinct(joining, members.list_members(tx, market))
    signing = _distinct(signing, members.list_contracts(tx, market))
    for line, membership in joining:
        with _on_line(line):
            members.add_member(tx, membership)
    for line, contract in signing:
        with _on_line(line):
            members.add_contract(tx, contract)
    for line, contract in signing:
        with _on_line(line):
            members.check_contract(tx, contract)
    check_can_settle(tx, portfolio, [membership for _, membership in joining])

    changed = note_differences(work, market, before)
    for kind in ("member", "contract"):
        named = [name for name in changed if name.startswith(f"{kind} ")]
        if known := sum(name in before for name in named):
            work.steps.append(f"change {counted(known, kind)} of {market}")
        if len(named) > known:
            work.steps.append(f"add {counted(len(named) - known, kind)} to {market}")
    if changed:
        subjects = [_subject(each) for _, each in joining] + [_subject(each) for _, each in signing]
        first_day = min(day for name, day in subjects if name in changed)
        work.events.append(portfolio.changed(Days(first_day=first_day)))
        open_due_periods(work, portfolio)


def enrol_members(work: Work, rows: Sequence[SheetRow]) -> None:
    """Call it once the rows' participants and meters are registered."""
    by_market = defaultdict(list)
    for entry in rows:
        if entry.membership:
            by_market[entry.membership.market].append(entry)
    for market, own in by_market.items():
        _enrol(work, market, own)
