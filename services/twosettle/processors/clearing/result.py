"""From a sealed book to its result. Here the day-ahead amounts get their one rounding."""

import json
from typing import Any

from twosettle import mechanisms
from twosettle.core.model import Model
from twosettle.core.money import rounded_text
from twosettle.events.auctions import AuctionCleared, BookSealed, SetAside
from twosettle.mechanisms.setting_aside import clear_sealed

ZERO = rounded_text(0)


class Result(Model):
    """Every bidder is listed, losers with zeros, unless its bid was set aside."""

    objective: float
    awards: dict[str, str]
    day_ahead: dict[str, str]
    report: dict[str, Any]
    details: dict[str, dict[str, Any]]


def clear_book(book: BookSealed) -> tuple[Result, AuctionCleared]:
    mechanism = mechanisms.find(book.auction.mechanism)
    cleared = clear_sealed(mechanism, book.auction.id, book.terms, book.bids)
    outcome = cleared.outcome
    awards = {name: rounded_text(award.quantity) for name, award in outcome.awards.items()}
    day_ahead = {name: rounded_text(award.day_ahead) for name, award in outcome.awards.items()}
    metered = set(mechanism.needs(outcome.plan, None).meters)
    involved = [name for name in awards if awards[name] != ZERO or day_ahead[name] != ZERO or name in metered]
    result = Result(
        objective=float(outcome.objective),
        awards=awards,
        day_ahead=day_ahead,
        report=json.loads(json.dumps(outcome.report, default=float, allow_nan=False)),
        details=json.loads(json.dumps(outcome.details, default=float, allow_nan=False)),
    )
    return result, AuctionCleared(
        auction=book.auction,
        run=book.run,
        mechanism_version=mechanism.version,
        awards={name: awards[name] for name in involved},
        day_ahead={name: day_ahead[name] for name in involved},
        plan=json.dumps(outcome.plan, separators=(",", ":"), allow_nan=False),
        set_aside={name: SetAside.of(refusal) for name, refusal in cleared.set_aside.items()},
    )
