"""Measures how long things that should come by themselves have not come, for the alerts."""

from datetime import timedelta

from sqlalchemy import func, or_, select

from twosettle.processors.settlement import queries as settlement
from twosettle.registry.inbox import last_landings
from twosettle.registry.keys import uses
from twosettle.registry.tables import auctions, keys
from twosettle.runtime.transaction import Transaction

FOLDER_FORGOTTEN_AFTER = timedelta(days=35)


def quiet_feeds(tx: Transaction) -> dict[str, timedelta]:
    """Says how long ago each feed, forecaster and watched folder last sent anything.

    One that has never sent is left out. So is a holder with no key in force, and a folder long out of use.
    """
    now, key = tx.now(), keys.c
    in_force = select(key.holder).where(or_(key.revoked_at.is_(None), key.revoked_at > now))
    sent = (
        select(key.holder, func.max(uses.c.at))
        .join(uses, (uses.c.key == key.id) & (uses.c.way != "http"))
        .where(key.role.in_(("feed", "forecaster")), key.holder.in_(in_force))
        .group_by(key.holder)
    )
    folders = {name: at for name, at in last_landings(tx).items() if now - at < FOLDER_FORGOTTEN_AFTER}
    return {name: now - at for name, at in (*tx.rows(sent), *folders.items())}


def longest_waits(tx: Transaction) -> dict[tuple[str, str], timedelta]:
    """Says, by market and state, how long ago the oldest period ended that is not settled for good."""
    settling = settlement.auctions.c
    query = (
        select(auctions.c.market, settling.state, func.min(settling.end))
        .join(auctions, auctions.c.id == settling.auction)
        .where(settling.state.in_(("waiting", "provisional")), settling.end < tx.now())
        .group_by(auctions.c.market, settling.state)
    )
    return {(market, state): tx.now() - end for market, state, end in tx.rows(query)}
