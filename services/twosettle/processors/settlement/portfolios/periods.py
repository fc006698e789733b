"""Settles a portfolio's periods as far as their inputs allow, and makes a version where anything changed."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from pydantic_core import to_json
from sqlalchemy import select

from twosettle.core.limits import MAX_AMOUNT
from twosettle.events.auctions import AuctionSettled
from twosettle.events.readings import Realisations
from twosettle.events.trades import TradeVersion
from twosettle.mechanisms.balance_group import HOUSE
from twosettle.processors.settlement.batch import keep_versions
from twosettle.processors.settlement.payments import State
from twosettle.processors.settlement.periods import shortened
from twosettle.processors.settlement.portfolios import tables
from twosettle.processors.settlement.portfolios.deliveries import find_deliveries
from twosettle.processors.settlement.portfolios.inputs import Gatherer
from twosettle.processors.settlement.portfolios.setups import Setup, SetupFinder
from twosettle.processors.settlement.portfolios.stored import INPUTS, StoredInputs, latest_inputs
from twosettle.processors.settlement.portfolios.trades import by_period, stored_trades
from twosettle.processors.settlement.realised import known_realisations
from twosettle.processors.settlement.tables import auctions
from twosettle.registry.auctions import Auction, heading_of
from twosettle.registry.member_trades import agreed_trades
from twosettle.runtime.transaction import Transaction

_TOO_LARGE = f"a corrected input: a payment must be below {MAX_AMOUNT:,} in size"

RealisedIn = Callable[[Auction, Setup], Realisations]


class Settlement(NamedTuple):
    """Holds what one period comes to. The payments leave out the house, which has the other side."""

    period: Auction
    before: StoredInputs
    setup: Setup
    gathered: Gatherer
    state: State
    waiting_for: list[str]
    day_ahead: dict[str, str]
    real_time: dict[str, str]

    def metered_mwh(self) -> dict[str, str] | None:
        """Gives what a fee on metered energy is charged on, if there is one and nothing is missing."""
        if not self.period.fee_per_metered_mwh or self.state == "waiting":
            return None
        return {name: f"{abs(mwh):.6f}" for name, mwh in self.gathered.inputs.metered_mwh.items() if mwh}


def _rounded(payments: Mapping[str, Decimal]) -> dict[str, str]:
    """Gives each payment its one rounding: to millionths, half to even."""
    return {name: f"{amount:z.6f}" for name, amount in payments.items() if amount and name != HOUSE}


def _settle(period: Auction, before: StoredInputs, setup: Setup, gathered: Gatherer) -> Settlement:
    accounts = setup.mechanism.account(setup.terms, gathered.inputs)
    gathered.note_prices(accounts.missing_prices)
    day_ahead, real_time = accounts.payments("day_ahead"), accounts.payments("real_time")
    if max(map(abs, [*day_ahead.values(), *real_time.values()]), default=0) >= MAX_AMOUNT:
        return Settlement(period, before, setup, gathered, "waiting", [_TOO_LARGE], {}, {})
    state: State = "waiting" if gathered.missing else "provisional" if gathered.provisional else "settled"
    reasons = shortened(gathered.missing or gathered.provisional)
    return Settlement(
        period, before, setup, gathered, state, reasons, _rounded(day_ahead), _rounded(real_time)
    )


def work_out(
    tx: Transaction,
    setups: SetupFinder,
    periods: Sequence[Auction],
    sent_trades: Iterable[TradeVersion],
    realised_in: RealisedIn,
) -> Iterator[Settlement]:
    """Works out periods of one portfolio, which are in order of time. It writes nothing."""
    market, start, end = periods[0].market, periods[0].start, periods[-1].end
    trades = by_period([*sent_trades, *agreed_trades(tx, market, start, end)], periods)
    deliveries, stored = find_deliveries(tx, start, end), latest_inputs(tx, (each.id for each in periods))
    untouched: dict[Setup, Settlement] = {}
    for period in tx.keeping_locks(periods):
        before = stored.get(period.id) or StoredInputs(period.id)
        setup = setups.find(period, before.pinned, before.reassignment)
        realised = realised_in(period, setup)
        # Periods for which nothing has come are all alike, and a past year of them opens at once.
        is_untouched = not (realised or deliveries or period.id in trades)
        if is_untouched and setup in untouched:
            yield untouched[setup]._replace(period=period, before=before)
            continue
        gathered = Gatherer(period, setup, realised, trades.get(period.id, ()), deliveries)
        yield (settled := _settle(period, before, setup, gathered))
        if is_untouched:
            untouched[setup] = settled


def _next_inputs(settled: Settlement, last_reassignment: int) -> StoredInputs:
    """Gives a period's row after this settlement, with a higher version if the ledger is to hear of it."""
    before, is_waiting = settled.before, settled.state == "waiting"
    digest = ""
    if settled.day_ahead or settled.real_time or not is_waiting:
        digest = hashlib.sha256(to_json([settled.state, settled.day_ahead, settled.real_time])).hexdigest()
    inputs = INPUTS.dump_json(settled.gathered.inputs).decode()
    after = before._replace(setup=settled.setup.digest, payments_digest=digest, inputs=inputs)
    # While a period waits, inputs that move no money are no news. Once it is settled, its MWh are billed.
    is_news = digest != before.payments_digest if is_waiting else after != before
    if is_news:
        after = after._replace(version=before.version + 1)
    return after if is_waiting else after._replace(pinned=after.setup, reassignment=last_reassignment)


def _event(settled: Settlement, version: int) -> AuctionSettled:
    prices = {each.series: each for each in settled.gathered.prices.values() if each and each.value}
    return AuctionSettled(
        auction=heading_of(settled.period),
        version=version,
        state=settled.state,
        day_ahead=settled.day_ahead,
        real_time=settled.real_time,
        delivered_mwh={},
        metered_mwh=settled.metered_mwh(),
        meters={},
        realisations=list(prices.values()),
        # Until a period has settled in full, each payment only adds to what was certain before.
        corrected=None if settled.before.pinned else [],
    )


def settle_periods(tx: Transaction, setups: SetupFinder, periods: Sequence[Auction]) -> list[AuctionSettled]:
    """Settles periods of one portfolio, which are in order of time. Hold the portfolios' lock."""
    realised = known_realisations(tx, [each.start for each in periods])
    trades = stored_trades(tx, periods[0].market, periods[0].start, periods[-1].end)
    states, rows, used, events = [], [], {}, []
    for settled in work_out(tx, setups, periods, trades, lambda each, _: realised[each.start, each.end]):
        period, after = settled.period, _next_inputs(settled, setups.last_reassignment)
        state = {"auction": period.id, "start": period.start, "end": period.end, "state": settled.state}
        states.append(state | {"version": after.version, "waiting_for": json.dumps(settled.waiting_for)})
        if after != settled.before:
            rows.append(after._asdict())
            used[after.setup] = settled.setup.body
        if after.version != settled.before.version:
            events.append(_event(settled, after.version))
    digest = tables.setups.c.digest
    known = {row.digest for row in tx.rows_in(select(digest), digest, used)}
    tx.append(tables.setups, [each for each in used.items() if each[0] not in known])
    tx.upsert(tables.inputs, rows)
    tx.upsert(auctions, states)
    keep_versions(tx, events)
    return events
