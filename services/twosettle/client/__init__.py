"""Sends bids and readings, by Kafka or HTTP, and reads results. It imports no store and no server."""

from twosettle.client.client import Client
from twosettle.client.key import Key
from twosettle.client.receipts import Sent
from twosettle.errors import Refusal
from twosettle.events.bids import SubmitBid, SubmitForecast, SubmitStandingBid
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

__all__ = [
    "Client",
    "KafkaSettings",
    "Key",
    "Receipt",
    "Refusal",
    "Sent",
    "SubmitBid",
    "SubmitCalls",
    "SubmitForecast",
    "SubmitPrice",
    "SubmitPriceStrip",
    "SubmitReading",
    "SubmitReadingStrip",
    "SubmitSample",
    "SubmitStandingBid",
]
