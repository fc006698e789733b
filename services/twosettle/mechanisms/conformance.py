"""Checks that a mechanism keeps the rules on which the platform relies. They are for its author to run."""

import json
import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from twosettle.core.plain import plain
from twosettle.mechanisms.case import read_case
from twosettle.mechanisms.interface import Actuals, Amount, Book, Json, Mechanism, Outcome
from twosettle.mechanisms.stages import add_up

_SHUFFLES = 3
_METER_SHARES = (1.0, 0.5, 0.0)


def check_mechanism(case: Mapping[str, Any], mechanism: Mechanism[Any, Any] | None = None) -> None:
    """Raise an `AssertionError` that lists each rule that the mechanism breaks on this case.

    `mechanism` stands in for the one that the case names, so that it need not be installed yet.
    """
    read = read_case(plain(case), mechanism)
    mechanism, book = read.mechanism, read.book
    outcome = mechanism.clear(book)
    faults = list(_form_faults(mechanism, book, outcome))
    if not faults:
        faults += _order_faults(mechanism, book, outcome)
        plan = json.loads(json.dumps(outcome.plan))
        periods = read.observed.for_plan(mechanism, plan, book.terms)
        for share in _METER_SHARES if periods else (1.0,):
            scaled = [replace(each, meter={k: share * v for k, v in each.meter.items()}) for each in periods]
            faults += _payment_faults(mechanism, book, replace(outcome, plan=plan), scaled)
            faults += (fault for each in scaled for fault in _settling_faults(mechanism, outcome.plan, each))
    if faults:
        raise AssertionError("\n- ".join([f"{mechanism.name} breaks these rules:", *dict.fromkeys(faults)]))


def _close(first: Amount, second: Amount) -> bool:
    return math.isclose(first, second, rel_tol=1e-7, abs_tol=1e-5)


def _form_faults(mechanism: Mechanism[Any, Any], book: Book[Any, Any], outcome: Outcome) -> Iterator[str]:
    if outcome.awards.keys() != {bid.participant for bid in book.bids}:
        yield "the awards must list every bidder, losers with zeros, and nobody else"
    if not all(
        map(math.isfinite, (outcome.objective, *(x for each in outcome.awards.values() for x in each)))
    ):
        yield "the objective and the awards must be finite"
    try:
        json.dumps(outcome.plan, allow_nan=False)
        json.dumps([outcome.report, outcome.details], default=float, allow_nan=False)
    except (TypeError, ValueError) as error:
        yield f"the plan, the report and the details must be plain finite JSON: {error}"
    try:
        mechanism.clear(replace(book, bids=[]))
    except Exception as error:
        yield f"a book with no bids must clear, but it raised {error!r}"


def _order_faults(mechanism: Mechanism[Any, Any], book: Book[Any, Any], outcome: Outcome) -> Iterator[str]:
    if mechanism.clear(book) != outcome:
        yield "the same book must give the same outcome, or the audit will fail"
    shuffled = (random.Random(seed).sample(book.bids, len(book.bids)) for seed in range(_SHUFFLES))
    for bids in (book.bids[::-1], *shuffled):
        for name, award in mechanism.clear(replace(book, bids=bids)).awards.items():
            if not all(map(_close, award, outcome.awards[name])):
                yield f"the order of the bids changes {name}'s award: settle ties by book.draw"


def _payment_faults(
    mechanism: Mechanism[Any, Any], book: Book[Any, Any], outcome: Outcome, periods: list[Actuals]
) -> Iterator[str]:
    deliveries = add_up(mechanism.settle(outcome.plan, actuals) for actuals in periods)
    if deliveries.keys() - outcome.awards.keys():
        yield "only bidders may be paid in real time"
    for bid in book.bids:
        name = bid.participant
        day_ahead = outcome.awards[name].day_ahead
        real_time = deliveries[name].real_time if name in deliveries else 0.0
        explanation = mechanism.explain_periods(book, name, periods)
        if not _close(sum(float(line.amount) for line in explanation.day_ahead), day_ahead):
            yield f"the explanation's day-ahead lines do not add up to {name}'s payment"
        if not _close(sum(float(line.amount) for line in explanation.real_time or ()), real_time):
            yield f"the explanation's real-time lines do not add up to {name}'s payment"
        worst, cost = mechanism.worst_payment(book.terms, bid), -float(day_ahead + real_time)
        if periods and worst is not None and cost > worst and not _close(cost, worst):
            yield f"{name} pays {cost:.12g}, which is more than its worst_payment of {worst:.12g}"


def _settling_faults(mechanism: Mechanism[Any, Any], plan: Json, actuals: Actuals) -> Iterator[str]:
    stored, whole = json.loads(json.dumps(plan)), mechanism.settle(plan, actuals)
    needed = mechanism.needs(stored, actuals.called).meters
    meter = {name: actuals.meter[name] for name in needed if name in actuals.meter}
    try:
        if mechanism.settle(stored, replace(actuals, meter=meter)) != whole:
            yield "settling must give the same from the stored plan and the meters that `needs` names"
    except LookupError as error:
        yield f"settling reads {error}, which is neither in the stored plan nor a meter that `needs` names"
        return
    for missing in meter:
        others = replace(actuals, meter={name: mwh for name, mwh in meter.items() if name != missing})
        for name, delivery in mechanism.settle_part(stored, others).items():
            if not _close(delivery.real_time, whole[name].real_time if name in whole else 0.0):
                yield f"{name} is paid while {missing}'s meter is missing, but the payment depends on it"
