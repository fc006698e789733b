"""From a sealed book to its result. Here the day-ahead amounts get their one rounding."""

import json
from itertools import chain, compress
from typing import Any

from twosettle import mechanisms
from twosettle.core.model import Model
from twosettle.core.money import rounded_text
from twosettle.core.quick_json import finite_json
from twosettle.events.auctions import AuctionCleared, BookSealed, SetAside
from twosettle.mechanisms.rounding import all_micros, micros_texts
from twosettle.mechanisms.setting_aside import clear_sealed

ZERO = rounded_text(0)


class Result(Model):
    """Holds a cleared auction. It lists every bidder, losers with zeros, unless its bid was set aside."""

    objective: float
    awards: dict[str, str]
    day_ahead: dict[str, str]
    report: dict[str, Any]
    details: dict[str, dict[str, Any]]


def clear_book(book: BookSealed) -> tuple[Result, AuctionCleared]:
    """Clear a book. Return the result to store, and the event, which leaves out those with no stake."""
    mechanism = mechanisms.find(book.auction.mechanism)
    cleared = clear_sealed(mechanism, book.auction.id, book.terms, book.bids)
    outcome = cleared.outcome
    figures = list(chain.from_iterable(outcome.awards.values()))
    micros = {"awards": all_micros(figures[::2]), "day_ahead": all_micros(figures[1::2])}
    involved = ((micros["awards"] != 0) | (micros["day_ahead"] != 0)).tolist()
    if metered := outcome.awards.keys() & mechanism.needs(outcome.plan, None).meters:
        involved = [flag or name in metered for name, flag in zip(outcome.awards, involved, strict=True)]
    of_all, of_involved = {}, {}
    for field, column in micros.items():
        texts = micros_texts(column)
        of_all[field] = dict(zip(outcome.awards, texts, strict=True))
        of_involved[field] = dict(compress(of_all[field].items(), involved))
    report, details = json.loads(
        json.dumps([outcome.report, outcome.details], default=float, allow_nan=False)
    )
    result = Result(
        objective=float(outcome.objective), awards={}, day_ahead={}, report=report, details=details
    )
    event = AuctionCleared(
        auction=book.auction,
        run=book.run,
        mechanism_version=mechanism.version,
        awards={},
        day_ahead={},
        plan=finite_json(outcome.plan),
        set_aside={name: SetAside.of(refusal) for name, refusal in cleared.set_aside.items()},
    )
    # The texts were written just above, so they need no checking.
    return result.model_copy(update=of_all), event.model_copy(update=of_involved)
