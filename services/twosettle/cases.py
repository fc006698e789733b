"""Answers one auction from one JSON file, with no store. See `docs/researcher/case-files.md`."""

import json
import warnings
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.money import MICRO, micros_text
from twosettle.core.plain import plain
from twosettle.core.quick_json import read_large_json
from twosettle.errors import Refusal
from twosettle.mechanisms.balance_group import ZERO
from twosettle.mechanisms.case import Case, PortfolioCase, read_case
from twosettle.mechanisms.interface import Amount, Delivery, Json
from twosettle.mechanisms.rounding import FLOAT_KEEPS_MICROS_BELOW, all_micros
from twosettle.mechanisms.setting_aside import clear_checked
from twosettle.mechanisms.stages import add_up

__all__ = ["Case", "answer", "answer_text", "clear", "load_case", "read_case", "to_pandas"]

_FIGURES = ["award", "delivered", "imbalance_mwh", "day_ahead", "real_time"]
_NOTHING = Delivery(0.0)


def load_case(path: str | PathLike[str]) -> Case:
    return read_case(read_large_json(Path(path).read_bytes()))


def clear(case: Mapping[str, Any] | str | PathLike[str]) -> Json:
    """Clear and settle a case: a file, or a dict in its form, which may hold arrays, tables or models.

    Raises `Refusal`, and warns of each forecast that had to be mended.

    >>> import numpy as np
    >>> wind = {"kind": "samples", "mwh": np.array([0, 2, 2, 2])}
    >>> auction = {"mechanism": "shortfall-penalty", "generator": "farm", "forecast": wind}
    >>> mill = {"participant": "mill", "value": 50, "penalty": 60}
    >>> clear({"auction": auction, "bids": [mill]})["objective"]
    70.0
    """
    checked = load_case(case) if isinstance(case, str | PathLike) else read_case(plain(case))
    for note in checked.mended():
        warnings.warn(note, stacklevel=2)
    return answer(checked)


def to_pandas(result: Any) -> Any:
    """Make a table: of an answer by participant, or of a backtest by period and mechanism."""
    pandas = import_module("pandas")
    if not isinstance(result, Mapping):
        table = pandas.DataFrame(result.rows())
        return table.assign(start=pandas.to_datetime(table["start"]))
    rows = result["participants"]
    table = pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="participant"))
    table.attrs = {key: value for key, value in result.items() if key != "participants"}
    return table.astype(dict.fromkeys(table.columns.intersection(_FIGURES), float))


def answer(case: Case) -> Json:
    """Run both stages, and round to millionths. A figure with too many digits for a float is a `Decimal`."""
    if isinstance(case, PortfolioCase):
        return _portfolio_answer(case)
    cleared = clear_checked(case.mechanism, case.book)
    if cleared.set_aside:
        for place, listed in enumerate(case.listed):
            if refusal := cleared.set_aside.get(listed["participant"]):
                raise refusal.under(f"bids[{place}]")
    outcome = cleared.outcome
    periods = case.observed.for_plan(case.mechanism, outcome.plan, case.book.terms)
    deliveries = add_up(case.mechanism.settle(outcome.plan, actuals) for actuals in periods)
    delivers = case.mechanism.generator(case.book.terms) is not None or any(
        delivery.delivered is not None for delivery in deliveries.values()
    )
    names = case.book.participants
    awards = list(map(outcome.awards.__getitem__, names))
    settled = [deliveries.get(name, _NOTHING) for name in names]
    unknown = [None] * len(names)
    rows = zip(
        _rounded([award.quantity for award in awards]),
        _rounded([each.delivered or 0.0 for each in settled]) if periods else unknown,
        _rounded([award.day_ahead for award in awards]),
        _rounded([each.real_time for each in settled]) if periods else unknown,
        strict=True,
    )
    participants: dict[str, Json] = {
        name: {"award": award, "delivered": delivered, "day_ahead": day_ahead, "real_time": real_time}
        for name, (award, delivered, day_ahead, real_time) in zip(names, rows, strict=True)
    }
    if not delivers:
        for row in participants.values():
            del row["delivered"]
    for name, details in outcome.details.items():
        if name in participants:
            participants[name] |= details
    # The objective is no payment, so it may pass their limit.
    objective = float(outcome.objective)
    shown = _rounded([outcome.objective])[0] if abs(objective) < MAX_AMOUNT else objective
    return {"objective": shown, **outcome.report, "participants": participants}


def _portfolio_answer(case: PortfolioCase) -> Json:
    """Give a row for each member, the house and each outside account. Only the last have no imbalance."""
    accounts = case.mechanism.account(case.book.terms, case.inputs)
    due = [deal for deal in accounts.deals if case.is_metered or deal.part == "day_ahead"]
    if any(deal.amount is None for deal in due):
        kind = accounts.missing_prices[0] if case.is_metered else "spot"
        raise Refusal("missing_field", "a payment needs this price", f"prices.{kind}")

    def figure(number: Decimal | None) -> float | Decimal | None:
        return None if number is None else _rounded([Fraction(number)])[0]

    outside = {name for deal in accounts.deals for name in (deal.seller, deal.buyer)}
    day_ahead, real_time = accounts.payments("day_ahead"), accounts.payments("real_time")
    participants = {
        name: {
            "imbalance_mwh": figure(accounts.imbalance_mwh.get(name)) if case.is_metered else None,
            "day_ahead": figure(day_ahead.get(name, ZERO)),
            "real_time": figure(real_time.get(name, ZERO)) if case.is_metered else None,
        }
        for name in dict.fromkeys([*accounts.imbalance_mwh, *sorted(outside)])
    }
    return {"net_mwh": figure(accounts.net_mwh) if case.is_metered else None, "participants": participants}


def _rounded(amounts: Sequence[Amount]) -> list[float | Decimal]:
    micros = all_micros(amounts)
    rounded: list[float | Decimal] = (micros / MICRO).tolist()
    for place in np.flatnonzero(abs(micros) >= FLOAT_KEEPS_MICROS_BELOW).tolist():
        rounded[place] = Decimal(micros_text(int(micros[place])))
    return rounded


def answer_text(value: object) -> str:
    """Write an answer as one line of JSON, in which a `Decimal` is a number with all of its digits."""
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, Fraction):
        return repr(float(value))
    try:
        return json.dumps(value, allow_nan=False, check_circular=False)
    except TypeError:
        if not isinstance(value, dict):
            raise
        return "{" + ", ".join(f"{json.dumps(key)}: {answer_text(item)}" for key, item in value.items()) + "}"
