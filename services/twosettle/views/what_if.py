"""A bidder's expected payoff from its own bid, and from others that it might have made."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from pydantic import Field

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Book, Mechanism
from twosettle.views.lines import millionths


class Choice(Model):
    label: str
    bid: dict[str, Any]
    expected_payoff: str
    gain: str = Field(description="Over the bid as made.")


class WhatIf(Model):
    """Takes the bid as made to be the bidder's true position, and leaves every other bid as it was."""

    guarantee: str = Field(description="What the mechanism promises.")
    choices: list[Choice] = Field(description="The bid as made comes first.")


def what_if(mechanism: Mechanism[Any, Any], book: Book[Any, Any], participant: str) -> WhatIf | None:
    """Compare the bid with others, or return None if the mechanism does not say what a bid gains."""
    place = next(place for place, bid in enumerate(book.bids) if bid.participant == participant)
    truth = book.bids[place]
    try:
        payoffs = [("The bid as made", truth, millionths(mechanism.expected_payoff(book, truth)))]
    except Refusal as refusal:
        if refusal.code != "no_what_if":
            raise
        return None
    for label, other in mechanism.alternatives(book.terms, truth):
        # A bid that the market would have refused, or could not have cleared, was no choice.
        with suppress(Refusal):
            mechanism.check_bid(book.terms, other)
            changed = replace(book, bids=[*book.bids[:place], other, *book.bids[place + 1 :]], plan=None)
            payoffs.append((label, other, millionths(mechanism.expected_payoff(changed, truth))))
    choices = [
        Choice(
            label=label[:1].upper() + label[1:],
            bid=bid.model_dump(mode="json", exclude={"participant"}, exclude_none=True),
            expected_payoff=micros_text(micros),
            gain=micros_text(micros - payoffs[0][2]),
        )
        for label, bid, micros in payoffs
    ]
    return WhatIf(guarantee=mechanism.guide.guarantee, choices=choices)
