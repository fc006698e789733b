"""Which prices a market uses, and how large a price may be before it waits for the operator."""

import json
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property
from typing import Any

from sqlalchemy import select

from twosettle import mechanisms
from twosettle.core.money import MICRO, micros_text
from twosettle.errors import Refusal
from twosettle.events.readings import AnyPrices
from twosettle.registry.grids import node_names
from twosettle.registry.markets import Market
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction

SCARCITY_PRICE = 25_000
"""About the most that a MWh costs in a real shortage, in the currencies below."""
_CURRENCIES_OF_THAT_SIZE = ("EUR", "GBP", "CHF", "USD", "CAD", "AUD", "NZD")


def plausible_price(market: Market) -> float | None:
    """Gives the largest size of price that settles unasked. Real imbalance prices do pass day-ahead caps.

    >>> def market(currency, **terms):
    ...     return Market(id="m", mechanism="uniform-price", currency=currency, terms=terms)
    >>> [plausible_price(market("EUR", price_cap=cap)) for cap in (200, 4000, 20_000, None)]
    [5000.0, 25000, 80000.0, 25000]
    >>> plausible_price(market("JPY")) is None
    True
    """
    widest = max(abs(float(market.terms.get(term) or 0)) for term in ("price_floor", "price_cap"))
    if widest and market.terms.get("price_cap") is not None:
        return max(4 * widest, min(25 * widest, SCARCITY_PRICE))
    return SCARCITY_PRICE if market.currency in _CURRENCIES_OF_THAT_SIZE else None


class PriceRules:
    """Checks one batch's prices for one market."""

    def __init__(self, tx: Transaction, market: Market) -> None:
        self._tx, self._market = tx, market
        self._kinds = mechanisms.find(market.mechanism).price_kinds
        self._most = plausible_price(market)

    def _nodes_of(self, all_terms: Iterable[dict[str, Any]]) -> set[str]:
        networks = {json.dumps(terms["network"]) for terms in all_terms if terms.get("network")}
        return {node for network in networks for node in node_names(self._tx, json.loads(network))}

    @cached_property
    def _market_nodes(self) -> set[str]:
        return self._nodes_of([self._market.terms])

    @cached_property
    def _auction_nodes(self) -> set[str]:
        """Lists the nodes of the market's auctions, which keep the network with which they opened."""
        query = select(auctions.c.terms).where(auctions.c.market == self._market.id).distinct()
        return self._nodes_of(json.loads(row.terms) for row in self._tx.rows(query))

    def check_is_used(self, item: AnyPrices) -> None:
        """Refuses a price that no auction of the market could settle on."""
        market = self._market
        if not self._kinds:
            reason = f"{market.id} is a {market.mechanism} market, which settles on no price"
            raise Refusal("price_not_used", reason, "market")
        if item.kind not in self._kinds:
            reason = (
                f"{market.id} settles on {' and '.join(self._kinds)} prices, and this is a {item.kind} price"
            )
            raise Refusal("price_not_used", reason, "kind")
        if item.node and item.node not in self._market_nodes and item.node not in self._auction_nodes:
            lacks = f"no node {item.node!r}" if self._auction_nodes or self._market_nodes else "no network"
            raise Refusal("price_not_used", f"{market.id} has {lacks}", "node")

    def why_implausible(self, micros: int) -> str | None:
        if self._most is None or abs(micros) <= self._most * MICRO:
            return None
        price = f"{Decimal(micros_text(micros)).normalize():,f} {self._market.currency} a MWh"
        return f"{price}, where {self._market.id} expects no price beyond ±{self._most:,.0f}"
