"""Picks the local days that a view of a portfolio shows."""

from datetime import datetime

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.registry.calendar import Day
from twosettle.registry.portfolios import Portfolio, Span, opened_span
from twosettle.runtime.transaction import Transaction

MAX_DAYS = 366


class DayRange(Model):
    first_day: Day | None = Field(None, description="Local. By default today, or the nearest that is open.")
    last_day: Day | None = Field(None, description="It is included. By default, the first.")

    def span(self, tx: Transaction, portfolio: Portfolio) -> Span:
        first_day = self.first_day or self.last_day
        if first_day is None:
            start, end = opened_span(tx, portfolio.id) or (tx.now(), tx.now())
            first_day = portfolio.day_of(max(start, min(tx.now(), end - datetime.resolution)))
        last_day = self.last_day or first_day
        if not 0 <= (last_day - first_day).days < MAX_DAYS:
            raise Refusal("invalid_field", f"the days run forward, and are {MAX_DAYS} at most", "last_day")
        return portfolio.span_of(first_day, last_day)
