"""Sending a portfolio's trades, cancelling them, and listing them."""

from twosettle.core.model import Name
from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.fields import Id, instant_text
from twosettle.events.trades import AGREED
from twosettle.formats.trades import TradeDefaults, trade_items
from twosettle.operations.executor.definitions import Route, query, submission
from twosettle.operations.executor.items import Items
from twosettle.operations.members import WhichPortfolio
from twosettle.operations.roles import ANYONE, FEEDERS, viewer
from twosettle.operations.uploads import FileUpload, read_upload, upload_route
from twosettle.processors.metering.queries import highest_trades, trades
from twosettle.registry.keys import Key
from twosettle.registry.portfolios import Portfolio, require_portfolio
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.days import DayRange
from twosettle.views.portfolio.trades import ListedTrade, find_trades
from twosettle.views.visibility import is_party, own_part_of_portfolio


class TradeUpload(TradeDefaults, FileUpload):
    market: Id


class CancelTrade(WhichPortfolio):
    trade: Name


class TradeFilter(DayRange, WhichPortfolio):
    pass


def portfolio_of_feed(tx: Transaction, key: Key, market: str) -> Portfolio:
    """Finds a portfolio. A feed's key must name it."""
    if key.role in ("feed", "forecaster") and market not in key.markets:
        raise Refusal("forbidden", f"this key is not for the market {market}", "market")
    return require_portfolio(tx, market)


@submission(FEEDERS, upload_route("trades"))
def upload_trades(store: Store, key: Key, upload: TradeUpload) -> Items:
    """A file of trades, such as an exchange's confirmations. Sending it twice changes nothing."""
    with store.read() as tx:
        currency = portfolio_of_feed(tx, key, upload.market).market.currency
    items, account = read_upload(
        store, key, upload, lambda options: trade_items(upload.source, options, upload, currency)
    )
    return Items("trades", items, account=account)


@submission(FEEDERS, Route("POST", "/portfolios/{market}/trade-cancellations"))
def cancel_trade(store: Store, key: Key, order: CancelTrade) -> Items:
    """Cancels a trade that was sent, and reverses its payments. A higher version brings it back."""
    with store.read() as tx:
        portfolio_of_feed(tx, key, order.market)
        found = highest_trades(tx, trades.c.market == order.market, trades.c.id == order.trade)
    if order.trade.startswith(AGREED):
        reason = "two members agreed this trade: `twosettle trade annul` undoes it"
        raise Refusal("invalid_field", reason, "trade")
    if not found:
        raise Refusal("not_found", f"{order.market} has no trade {order.trade!r}", "trade")
    (trade,) = found
    item = {name: getattr(trade, name) for name in ("market", "id", "seller", "buyer", "version")}
    item |= {"start": instant_text(trade.start), "end": instant_text(trade.end), "cancelled": True}
    return Items("trades", [item | {"mwh": micros_text(trade.wh), "price": micros_text(trade.price_micros)}])


@query(ANYONE, "/portfolios/{market}/trades")
def list_trades(tx: Transaction, key: Key, wanted: TradeFilter) -> list[ListedTrade]:
    """The highest version of each trade that delivers on these days. A member sees only its own."""
    portfolio = portfolio_of_feed(tx, key, wanted.market)
    own = own_part_of_portfolio(viewer(key), portfolio.market.auctioneer)
    found = find_trades(tx, portfolio, wanted)
    if key.role == "feed":
        return [each for each in found if each.sender == key.holder]
    return [each for each in found if is_party(own, each.seller, each.buyer)]
