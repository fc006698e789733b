"""The client with which a participant or a feed sends messages and reads results."""

import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from copy import copy
from datetime import UTC, date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self
from urllib.parse import quote

from pydantic import ValidationError
from pydantic_core import to_json

from twosettle.client import instructions, receipts
from twosettle.client.key import Key
from twosettle.client.receipts import PublicTopic, Sent
from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE, MAX_MESSAGE_BYTES
from twosettle.core.remote import Remote, over_http
from twosettle.errors import Refusal
from twosettle.events.bids import BidMessage, SubmitBid, SubmitForecast, SubmitStandingBid
from twosettle.events.readings import (
    SubmitCalls,
    SubmitPrice,
    SubmitPriceStrip,
    SubmitReading,
    SubmitReadingStrip,
)
from twosettle.events.receipts import Receipt
from twosettle.events.telemetry import SubmitSample
from twosettle.settings import KafkaSettings

if TYPE_CHECKING:
    from twosettle.client.broker import Broker

Fields = Mapping[str, Any]
Json = dict[str, Any]


class Client:
    """One sender's connection, for one thread. Each `submit_*` sends one message and waits for the broker.

    `kafka` is the bootstrap address, or all the settings; what it leaves out comes from TWOSETTLE_KAFKA_*.
    With the API's `url`, receipts, auctions, results and statements are fetched there. With a `url` and
    no broker, messages go by HTTP too.

    After a `ConnectionError` the message may have arrived. Send it again: a repeat changes nothing.
    """

    def __init__(self, key: Key, kafka: KafkaSettings | str | None = None, *, url: str | None = None) -> None:
        if not isinstance(kafka, KafkaSettings):
            try:
                kafka = KafkaSettings(bootstrap=kafka) if kafka else KafkaSettings()
            except ValidationError as error:
                raise Refusal.from_validation(error) from None
        if url and not key.token:
            raise Refusal("bad_key", "HTTP needs the key's token", "token")
        self._key, self._settings = key, kafka
        self._opened = ExitStack()
        self._revisions: dict[str, int] = {}
        self._participant: str | None = None
        self._principals: dict[str, Client] = {}
        self._root = self
        self._api: Remote | None = self._opened.enter_context(over_http(url, key.token)) if url else None

    def on_behalf_of(self, participant: str) -> "Client":
        """Returns a client with which an agent bids, forecasts and reads for one participant.

        It shares this one's connections, so close only this one.
        """
        if participant not in self._principals:
            acting = self._principals[participant] = copy(self)
            acting._participant, acting._revisions = participant, {}
            acting._api = self._api and self._api.on_behalf_of(participant)
        return self._principals[participant]

    def submit_bids(self, bids: Iterable[SubmitBid | Fields], *, message_id: str | None = None) -> Sent:
        """Sends bids, one for each auction: `{"auction": ..., "bid": {...}}`."""
        return self._send("bids", "bids", bids, message_id)

    def amend(
        self, auction: str, bid: Fields, *, revision: int | None = None, message_id: str | None = None
    ) -> Sent:
        """Places or replaces the bid. The highest `revision` stands; by default it is the next."""
        item = {"auction": auction, "revision": self._next_revision(auction, revision), "bid": dict(bid)}
        return self.submit_bids([item], message_id=message_id)

    def withdraw(self, auction: str, *, revision: int | None = None, message_id: str | None = None) -> Sent:
        item = {"auction": auction, "revision": self._next_revision(auction, revision), "withdraw": True}
        return self.submit_bids([item], message_id=message_id)

    def submit_standing_bids(
        self, bids: Iterable[SubmitStandingBid | Fields], *, message_id: str | None = None
    ) -> Sent:
        """Sends standing bids. Each counts in every auction of its `market` in which you have not bid."""
        return self._send("bids", "standing_bids", bids, message_id)

    def submit_forecasts(
        self, forecasts: Iterable[SubmitForecast | Fields], *, message_id: str | None = None
    ) -> Sent:
        return self._send("bids", "forecasts", forecasts, message_id)

    def submit_readings(
        self, readings: Iterable[SubmitReading | Fields], *, message_id: str | None = None
    ) -> Sent:
        return self._send("readings", "readings", readings, message_id)

    def submit_prices(self, prices: Iterable[SubmitPrice | Fields], *, message_id: str | None = None) -> Sent:
        return self._send("readings", "prices", prices, message_id)

    def submit_reading_strips(
        self, strips: Iterable[SubmitReadingStrip | Fields], *, message_id: str | None = None
    ) -> Sent:
        """Sends each meter's consecutive readings as one item, which is many times faster to store."""
        return self._send("readings", "reading_strips", strips, message_id)

    def submit_price_strips(
        self, strips: Iterable[SubmitPriceStrip | Fields], *, message_id: str | None = None
    ) -> Sent:
        return self._send("readings", "price_strips", strips, message_id)

    def submit_calls(self, calls: Iterable[SubmitCalls | Fields], *, message_id: str | None = None) -> Sent:
        return self._send("readings", "calls", calls, message_id)

    def submit_samples(
        self, samples: Iterable[SubmitSample | Fields], *, message_id: str | None = None
    ) -> Sent:
        """Sends live power, from which instructions are made: `{"meter": ..., "at": ..., "mw": ...}`."""
        return self._send("telemetry", "samples", samples, message_id)

    def receipt(self, sent: Sent, *, timeout_seconds: float = 30) -> Receipt:
        """Waits for the receipt, with the fate of each item. An id used for another body raises `Refusal`."""
        deadline = time.monotonic() + timeout_seconds
        found = (
            receipts.from_api(self._root._api, sent, deadline)
            if self._root._api
            else self._root._broker.receipt(sent, deadline)
        )
        if found is None:
            causes = "the market may be behind, or the key wrong or revoked, which gets no receipt"
            raise TimeoutError(f"no receipt for {sent.id} in {timeout_seconds:g} s: {causes}")
        if found.items and found.items[0].code == "id_conflict":
            raise Refusal("id_conflict", found.items[0].reason or "", "id")
        return found

    def auctions(
        self,
        market: str | None = None,
        *,
        state: str | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> list[Json]:
        """Lists auctions in time order, as `GET /v1/auctions` does. `start` and `end` bound their starts."""
        return list(
            self._required_api.pages(
                "/auctions", "auctions", market=market, state=state, start=start, end=end, limit=5_000
            )
        )

    def auction(self, auction: str) -> Json:
        """Returns an auction with its terms and forecast, and your own award and payments."""
        return dict(self._required_api.get(f"/auctions/{quote(auction, safe='')}"))

    def results(
        self, market: str, day: date | str | None = None, last_day: date | str | None = None
    ) -> list[Json]:
        """Returns a line for each auction of the market's local days. Amounts are decimal strings.

        An agent's own client gets a line for each participant that it acts for.
        """
        return list(self._required_api.get("/results", market=market, day=day, last_day=last_day))

    def instructions(self) -> list[Json]:
        """Returns your current instruction in each period that is running."""
        return list(self._required_api.get("/instructions"))

    def follow_instructions(self) -> Iterator[list[Json]]:
        """Yields that list at once, and again whenever one changes or ends. An outage is waited out."""
        return instructions.follow(self._required_api)

    def statements(self) -> list[Json]:
        return list(self._required_api.pages("/statements", "statements"))

    def statement(self, statement: str, format: Literal["html", "csv", "json"] = "html") -> bytes:
        """Returns a statement's document as it was issued."""
        path = f"/statements/{quote(statement, safe='')}/document"
        return self._required_api.request("GET", path, None, {"format": format}).content

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _broker(self) -> "Broker":
        from twosettle.client.broker import Broker  # So that HTTP alone does not wait for Kafka's library.

        return Broker(self._key, self._settings, self._opened)

    @property
    def _required_api(self) -> Remote:
        if self._api is None:
            raise Refusal("bad_setting", "this needs the API: give the client its url", "url")
        return self._api

    def _next_revision(self, auction: str, given: int | None) -> int:
        if given is None:
            stored = self._required_api.get("/revisions", auction=auction)
            # Intake may not have read this client's last one yet.
            given = 1 + max([self._revisions.get(auction, 0), *(each["revision"] for each in stored)])
        return given

    def _note_revisions(self, bids: Iterable[Any]) -> None:
        for bid in (dict(each) for each in bids if isinstance(each, dict | SubmitBid)):
            auction, revision = bid.get("auction"), bid.get("revision", 1)
            if isinstance(auction, str) and isinstance(revision, int):
                self._revisions[auction] = max(revision, self._revisions.get(auction, 0))

    def _post(self, topic: str, body: bytes) -> datetime:
        try:
            answer = self._root._required_api.post(f"/{topic}", body)
        except Refusal as refusal:
            if refusal.code in ("unreachable", "unavailable"):
                raise ConnectionError(refusal.reason) from None
            raise
        return Receipt.model_validate(answer).received_at if "received_at" in answer else datetime.now(UTC)

    def _send(self, topic: PublicTopic, field: str, items: Iterable[Any], message_id: str | None) -> Sent:
        # The items are the platform's to judge. What is checked here would get no receipt, or a useless one.
        name = BidMessage.parse({"id": uuid.uuid4().hex if message_id is None else message_id}).id
        listed = [dict(item) if isinstance(item, Mapping) else item for item in items]
        whose = {"on_behalf_of": self._participant} if self._participant else {}
        body = to_json({"id": name, **whose, field: listed}, exclude_none=True)
        if not listed:
            raise Refusal("missing_field", "there is nothing to send", field)
        if len(listed) > MAX_ITEMS_IN_MESSAGE or len(body) > MAX_MESSAGE_BYTES:
            limits = f"a message has at most {MAX_ITEMS_IN_MESSAGE:,} items and {MAX_MESSAGE_BYTES:,} bytes"
            raise Refusal("too_large", f"{limits}; this has {len(listed):,} and {len(body):,}", field)
        if field == "bids":
            self._note_revisions(listed)
        send = self._post if self._api and not self._settings.bootstrap else self._root._broker.send
        return Sent(name, topic, send(topic, body), body)
