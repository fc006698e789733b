"""The results of a market's days: one participant's, the totals, or those of each participant."""

import io
from decimal import Decimal
from itertools import islice
from typing import Literal, Self

from pydantic import Field, model_validator

from twosettle.billing.spreadsheet import write_csv
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.operations.executor.definitions import Document, query
from twosettle.operations.roles import MEMBERS, own_account, viewer
from twosettle.registry.calendar import Day
from twosettle.registry.keys import Key
from twosettle.registry.mandates import acting_for, principals_of
from twosettle.registry.markets import require_market
from twosettle.registry.participants import list_participants, require_participant
from twosettle.runtime.transaction import Transaction
from twosettle.views.days import auctions_on_days
from twosettle.views.results import AuctionResult, results_of, results_of_each

MAX_LINES = 200_000
_WORDS = ("auction", "start", "end", "state", "currency", "participant")
_FIGURES = ("award", "delivered", "day_ahead", "real_time", "volume", "price", "fee")


class ResultFilter(Model):
    market: Id
    day: Day | None = Field(None, description="Local. By default, the latest.")
    last_day: Day | None = Field(None, description="Also every day after `day`, up to this.")
    participant: Id | None = None
    all: bool = Field(False, description="A line for each participant. An agent gets those that it acts for.")
    format: Literal["json", "csv"] = "json"

    @model_validator(mode="after")
    def _check_one_choice(self) -> Self:
        if self.all and self.participant:
            raise ValueError("name a participant or ask for all, not both")
        return self


def _as_csv(results: list[AuctionResult]) -> Document:
    out, lines = io.StringIO(), (each.model_dump(mode="json") for each in results)
    rows = (
        [*map(line.get, _WORDS), *(line[name] and Decimal(line[name]) for name in _FIGURES)] for line in lines
    )
    write_csv(out, _WORDS + _FIGURES, rows)
    return Document(out.getvalue().encode(), "text/csv")


def _everyone_seen_by(tx: Transaction, key: Key) -> set[str]:
    if key.role == "agent":
        return set(principals_of(tx, key.holder))
    return {each.id for each in list_participants(tx, viewer(key))}


@query((*MEMBERS, "agent"), "/results", "text/csv")
def show_results(tx: Transaction, key: Key, wanted: ResultFilter) -> list[AuctionResult] | Document:
    """A line for each auction of the days. A participant gets its own; staff get totals, or anyone's."""
    if key.role == "agent":
        key = acting_for(tx, key, wanted.participant)
    whose, is_staff = own_account(key, wanted.participant), viewer(key) is None
    if wanted.participant:
        require_participant(tx, wanted.participant, "participant")
    auctions = auctions_on_days(tx, require_market(tx, wanted.market), wanted.day, wanted.last_day)
    if wanted.all or key.role == "agent":
        lines = results_of_each(tx, auctions, _everyone_seen_by(tx, key), is_staff=is_staff)
    else:
        lines = results_of(tx, auctions, whose, is_staff=is_staff)
    if len(results := list(islice(lines, MAX_LINES + 1))) > MAX_LINES:
        raise Refusal("too_large", f"that is more than {MAX_LINES:,} lines: ask for fewer days")
    return _as_csv(results) if wanted.format == "csv" else results
