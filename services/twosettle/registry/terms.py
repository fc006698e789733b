"""From the terms that an operator states to those that a mechanism reads.

A running market fills in `hours`, `periods` and `network`, where the mechanism has such terms.
"""

import json
import math
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from twosettle import mechanisms
from twosettle.core.model import Model, PositiveQuantity
from twosettle.errors import Refusal
from twosettle.events.fields import Counter, Period
from twosettle.mechanisms import spans_periods
from twosettle.mechanisms.interface import Json, Mechanism, Terms
from twosettle.registry.derating import derated_network
from twosettle.registry.grids import stored_network
from twosettle.runtime.transaction import Transaction

HOUR = timedelta(hours=1)
MAX_PERIODS = 1_500


class Timed(Protocol):
    """Stands for an auction, or its heading."""

    @property
    def mechanism(self) -> str: ...
    @property
    def start(self) -> datetime: ...
    @property
    def end(self) -> datetime: ...


class Rules(NamedTuple):
    mechanism: Mechanism[Any, Any]
    terms: Terms

    @property
    def generator(self) -> str | None:
        return self.mechanism.generator(self.terms)


class _Division(Model):
    hours: PositiveQuantity | None = None
    periods: Counter | None = None


def laid_over(terms: Json, changes: Json) -> Json:
    """Applies changes to terms. A change to null takes the term away."""
    return {name: value for name, value in (terms | changes).items() if changes.get(name, 0) is not None}


def has_term(mechanism: str, term: str) -> bool:
    return term in mechanisms.find(mechanism).terms_model.model_fields


def count_periods(auction: Timed, terms: Json) -> int:
    """Counts an auction's periods.

    `hours` decides, since it holds on a day of 23 or 25 hours where a stated `periods` does not.
    """
    if not spans_periods(auction.mechanism):
        return 1
    given = _Division.parse({name: terms.get(name) for name in _Division.model_fields})
    length = auction.end - auction.start
    exact = given.periods if given.periods and not given.hours else length / HOUR / (given.hours or 1)
    if exact > MAX_PERIODS:
        raise Refusal("too_large", f"an auction has at most {MAX_PERIODS:,} periods", "periods")
    count = max(1, round(exact))
    if not math.isclose(count, exact, rel_tol=1e-4) or length.total_seconds() % count:
        reason = f"the auction's {length / HOUR:g} hours do not divide into equal periods of that length"
        raise Refusal("invalid_field", reason, "hours")
    return count


def periods_of(auction: Timed, terms: Json) -> list[Period]:
    """Lists an auction's periods, each of which is metered and priced on its own."""
    count = count_periods(auction, terms)
    step = (auction.end - auction.start) / count
    return [Period(start=auction.start + n * step, end=auction.start + (n + 1) * step) for n in range(count)]


def timed_terms(auction: Timed, terms: Json) -> Json:
    """Fill in `periods` and `hours` from the auction's length, where the mechanism has those terms."""
    count = count_periods(auction, terms)
    filled = {"periods": count, "hours": (auction.end - auction.start) / count / HOUR}
    return terms | {name: value for name, value in filled.items() if has_term(auction.mechanism, name)}


def filled_terms(tx: Transaction, auction: Timed, terms: Json) -> Json:
    """Adds what a running market supplies to the stated terms: the periods, and the derated network."""
    terms = timed_terms(auction, terms) | mechanisms.find(auction.mechanism).running_terms
    if not has_term(auction.mechanism, "network"):
        return terms
    if isinstance(terms.get("network"), str):
        terms["network"] = stored_network(tx, terms["network"])
    if derated := terms.pop("derated", None):
        if not terms.get("network"):
            raise Refusal("invalid_field", "there is no network to derate", "derated")
        mechanisms.find(auction.mechanism).terms_model.parse(terms)
        terms["network"] = derated_network(terms["network"], derated, terms.get("periods", 1))
    return terms


def check_stated_terms(mechanism: str, terms: Json) -> None:
    """Refuse an operator's terms that lack what a running market must state, or state what it sets itself."""
    found = mechanisms.find(mechanism)
    if missing := [name for name in found.required_terms if terms.get(name) is None]:
        reason = f"a running market of {mechanism} must state {' and '.join(missing)}"
        raise Refusal("missing_field", reason, missing[0])
    for name, value in found.running_terms.items():
        if terms.get(name, value) != value:
            raise Refusal("invalid_field", f"in a running market it is {json.dumps(value)}", name)


def read_rules(tx: Transaction, auction: Timed, terms: Json) -> Rules:
    mechanism = mechanisms.find(auction.mechanism)
    return Rules(mechanism, mechanism.terms_model.parse(filled_terms(tx, auction, terms)))


@lru_cache(maxsize=512)
def _remembered(mechanism: str, length: timedelta, terms: str) -> list[Rules]:
    """Gives the cache's slot for these terms. It starts empty, since a transaction cannot be in its key."""
    return []


def checked_rules(tx: Transaction, auction: Timed, terms: str) -> Rules:
    """Reads stored terms as `read_rules` does, with a cache. A digest always names the same grid."""
    place = _remembered(auction.mechanism, auction.end - auction.start, terms)
    if not place:
        place.append(read_rules(tx, auction, json.loads(terms)))
    return place[0]
