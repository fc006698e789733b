"""Lists everything that has a route, for the API and for commands that open the store themselves."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from twosettle.operations.executor.definitions import Endpoint, Route

SUBJECTS = {
    "participants": ("participants", "credit"),
    "markets": ("markets",),
    "meters": ("meters", "reassignments"),
    "auctions": ("auctions", "gates", "markets"),
    "results": ("results",),
    "amendments": ("auctions", "amendments", "markets"),
    "reruns": ("auctions",),
    "readings": ("readings", "prices", "waiting"),
    "bids": ("bids", "readings", "receipts", "revisions", "standing-bids", "telemetry"),
    "instructions": ("auctions", "instructions"),
    "uploads": ("uploads",),
    "bid_uploads": ("uploads",),
    "enrolment": ("uploads",),
    "members": ("portfolios",),
    "trades": ("portfolios", "uploads"),
    "positions": ("portfolios", "uploads"),
    "member_trades": ("portfolios", "proposals"),
    "ledger": ("ledger",),
    "bank_files": ("uploads",),
    "statements": ("statements", "billing"),
    "inbox": ("inboxes", "inbox-files"),
    "inbox_sending": ("inboxes",),
    "keys": ("keys",),
    "mandates": ("mandates", "mandate-endings"),
    "grids": ("grids",),
    "profiles": ("profiles",),
    "oversight": ("actions", "audit", "auctions", "backlog", "dead-letters", "ledger", "public-keys"),
}
"""Each file of this folder, with the first words of its paths. A command loads only the files it needs."""


def endpoints(first_word: str | None = None) -> Iterator[tuple[Route, Endpoint[Any, Any]]]:
    """Yields all of them, or those whose path may start with this word."""
    for subject, first_words in SUBJECTS.items():
        if first_word is None or first_word in first_words:
            module = import_module(f"twosettle.operations.{subject}")
            for each in vars(module).values():
                if isinstance(each, Endpoint) and each.route and each.function.__module__ == module.__name__:
                    yield each.route, each
