"""One plant's backtest from start to end, for the command and for Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from twosettle.core.model import SignedQuantity
from twosettle.errors import Refusal
from twosettle.events.fields import Period
from twosettle.formats.bids.fields import FileBid
from twosettle.mechanisms.forecast import Forecast
from twosettle.studies.backtest.buyers import backtest_buyers, read_books
from twosettle.studies.backtest.history import PlantPeriod
from twosettle.studies.backtest.run import Backtest, complete, default_lot_mwh, rules_for, run_backtest
from twosettle.studies.backtest.sources import check_size
from twosettle.studies.backtest.summary import period_rows, summarise


class Choices(NamedTuple):
    buyers: int
    seed: int
    lot_mwh: float | None
    buyback_price: float | None
    reserve_price: float | None
    surplus_price: float
    inflate: float | None


def study(
    periods: Sequence[PlantPeriod],
    bids: Sequence[FileBid] | None,
    choices: Choices,
    advance: Callable[[], None] = lambda: None,
) -> tuple[Backtest, dict[str, Any]]:
    """Run a backtest and summarise it. Without bids, the buyers are synthetic."""
    check_size("--lot-mwh", choices.lot_mwh)
    if choices.inflate is not None and not 1 <= choices.inflate <= 1e6:
        raise Refusal("invalid_field", "it must be from 1 to 1,000,000", "--inflate")
    # The first capacity, since the greatest would be news from the future.
    capacity_mwh = complete(periods)[0].capacity_mwh or 1.0
    lot_mwh = choices.lot_mwh or default_lot_mwh(capacity_mwh)
    book = backtest_buyers(choices.buyers, capacity_mwh, lot_mwh, choices.seed) if bids is None else bids
    books = read_books(book, periods, lot_mwh)
    rules = rules_for(books, lot_mwh, choices.buyback_price, choices.reserve_price, choices.surplus_price)
    result = run_backtest(periods, books, rules._replace(inflate=choices.inflate), advance)
    return result, summarise(result, books, synthetic=bids is None)


@dataclass(frozen=True, repr=False)
class BacktestResult:
    summary: dict[str, Any]
    """What `twosettle backtest --json` prints."""
    _run: Backtest

    def rows(self) -> list[dict[str, Any]]:
        """List a row for each period and way of selling."""
        return period_rows(self._run)


class _Given(Period):
    forecast: Forecast | None = None
    output_mwh: SignedQuantity | None = None


def _period(index: int, data: Mapping[str, Any]) -> PlantPeriod:
    given = _Given.parse(dict(data), f"periods[{index}]")
    output_mwh = None if given.output_mwh is None else max(0.0, given.output_mwh)
    if given.forecast is None:
        return PlantPeriod(given.start, given.end, None, output_mwh)
    if given.forecast.capacity_mwh is None:
        raise Refusal(
            "missing_field", "a backtest needs the plant's", f"periods[{index}].forecast.capacity_mwh"
        )
    return PlantPeriod(
        given.start,
        given.end,
        given.forecast.capacity_mwh,
        output_mwh,
        given.forecast.model_dump(exclude_unset=True),
    )


def backtest(
    periods: Iterable[Mapping[str, Any]],
    bids: Iterable[Mapping[str, Any]] | None = None,
    *,
    buyers: int = 50,
    seed: int = 1,
    lot_mwh: float | None = None,
    buyback_price: float | None = None,
    reserve_price: float | None = None,
    surplus_price: float = 0,
    inflate: float | None = None,
) -> BacktestResult:
    """Backtest one plant's history in every way of selling.

    Each period has `start`, `end`, a `forecast` with its `capacity_mwh`, and `output_mwh`. `bids` are as in a
    case of `random-power-vcg`, and are made in every period. The rest are as the command's flags.
    """
    checked = sorted(
        (_period(index, data) for index, data in enumerate(periods)), key=lambda each: each.start
    )
    if any(later.start < earlier.end for earlier, later in pairwise(checked)):
        raise Refusal("invalid_interval", "two of them overlap", "periods")
    book = None if bids is None else [FileBid(bid.get("participant"), None, None, dict(bid)) for bid in bids]
    if book == [] or buyers < 1:
        raise Refusal("missing_field", "there is no buyer", "bids" if book == [] else "buyers")
    result, summary = study(
        checked, book, Choices(buyers, seed, lot_mwh, buyback_price, reserve_price, surplus_price, inflate)
    )
    return BacktestResult(summary, result)
