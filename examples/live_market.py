"""Works a market through its API for the other examples, on an embedded store or on a running server."""

import os
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

from twosettle.cli.connection import connect
from twosettle.core.remote import Remote

Json = dict[str, Any]
_ITEMS_IN_MESSAGE = 4_000


@contextmanager
def operator() -> Iterator[Remote]:
    """The server at TWOSETTLE_URL, with TWOSETTLE_TOKEN. Without one, a store that is then thrown away."""
    url, token = os.environ.get("TWOSETTLE_URL"), os.environ.get("TWOSETTLE_TOKEN")
    with tempfile.TemporaryDirectory() as folder:  # noqa: SIM117
        with connect(None if url else Path(folder), url, token, None, create=True) as remote:
            yield remote


class LiveMarket:
    """Participants and their meters are named MARKET-NAME, so that several markets can share a store."""

    def __init__(self, remote: Remote, name: str, mechanism: str, currency: str, terms: Json) -> None:
        self.remote, self.name = remote, name
        remote.post("/markets", {"id": name, "mechanism": mechanism, "currency": currency, "terms": terms})

    def clear(self, books: Mapping[tuple[datetime, datetime], Sequence[Json]]) -> list[Json]:
        """An auction for each start and end, with bids as in a case file. Gives each one's results."""
        order = {"market": self.name, "auctions": [{"start": start, "end": end} for start, end in books]}
        self.auctions = self.remote.post("/auctions", order)["auctions"]
        by_bidder: dict[str, list[Json]] = {}
        for auction, bids in zip(self.auctions, books.values(), strict=True):
            for bid in bids:
                by_bidder.setdefault(bid["participant"], []).append({"auction": auction, "bid": dict(bid)})
        for name, items in by_bidder.items():
            for item in items:
                registered = {
                    key: item["bid"].pop(key, None) for key in ("participant", "node", "capacity_mwh")
                }
            own = f"{self.name}-{name}"
            details = {"node": registered["node"], "capacity_mw": registered["capacity_mwh"]}
            self.remote.post("/participants", {"id": own, **details})
            self.remote.post("/meters", {"id": own, "participant": own})
            key = self.remote.post("/keys", {"holder": own, "role": "participant"})
            _send(self.remote.acting_as(key["token"]), "/bids", "bids", items)
        self.remote.post("/gates", {"auctions": self.auctions})
        return [self._once(auction, ("waiting", "settled")) for auction in self.auctions]

    def settle(self, readings: Sequence[Json], prices: Sequence[Json]) -> list[Json]:
        _send(self.remote, "/readings", "prices", [price | {"market": self.name} for price in prices])
        named = [each | {"meter": f"{self.name}-{each['meter']}", "unit": "MWh"} for each in readings]
        _send(self.remote, "/readings", "readings", named)
        # The examples send readings for periods that are still to come, so the payments stay provisional.
        return [self._once(auction, ("provisional", "settled")) for auction in self.auctions]

    def shares(self, result: Json) -> dict[str, Json]:
        return {name.removeprefix(f"{self.name}-"): own for name, own in result["participants"].items()}

    def _once(self, auction: str, states: tuple[str, ...]) -> Json:
        deadline = time.monotonic() + 300
        while (found := self.remote.get(f"/auctions/{auction}"))["state"] not in states:
            if found["state"] == "void" or time.monotonic() > deadline:
                raise RuntimeError(
                    f"{auction} is {found['state']}: {found['void_reason'] or found['waiting_for']}"
                )
            time.sleep(0.2)
        return dict(found)


def _send(remote: Remote, path: str, field: str, items: Sequence[Json]) -> None:
    for first in range(0, len(items), _ITEMS_IN_MESSAGE):
        message = {"id": uuid4().hex, field: items[first : first + _ITEMS_IN_MESSAGE]}
        receipt = remote.post(path, message, wait_seconds=60)
        if receipt["status"] != "accepted":
            raise RuntimeError(f"not all was accepted: {str(receipt)[:1_000]}")
