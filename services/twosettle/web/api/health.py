from contextlib import suppress

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest
from sqlalchemy import func, select

from twosettle.errors import Refusal
from twosettle.processors import warming
from twosettle.processors.settlement.queries import count_unsettled
from twosettle.registry.inbox import count_waiting
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.tables import outbox
from twosettle.views.silences import longest_waits, quiet_feeds
from twosettle.views.warnings import count_warnings
from twosettle.web.access import Staff, ThePlatform

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz")
def readiness(platform: ThePlatform) -> dict[str, str]:
    """The store answers and has room, and the broker's topics are known."""
    if warming.STARTING.is_set():
        raise Refusal("unavailable", "the mechanisms of its markets are still being loaded")
    platform.store.require_room()
    with platform.store.read() as tx:
        tx.row(select(outbox.c.id).limit(1))
    platform.transport.partitions("bids")
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(platform: ThePlatform, key: Staff) -> Response:
    """In Prometheus's text form. Give the scraper an auditor's token."""
    now = CollectorRegistry()
    unsettled = Gauge(
        "twosettle_auctions_waiting", "Cleared, and not settled for good", ["state"], registry=now
    )
    warned = Gauge(
        "twosettle_gate_warnings",
        "Open auctions that would be void if they closed now",
        ["within"],
        registry=now,
    )
    unsent = Gauge(
        "twosettle_outbox_rows", "Commits whose records the broker does not have yet", registry=now
    )
    lag = Gauge(
        "twosettle_lag_records", "Records that a processor has yet to handle", ["processor"], registry=now
    )
    quiet = Gauge(
        "twosettle_feed_quiet_seconds", "Since a feed or a watched folder last sent", ["feed"], registry=now
    )
    oldest = Gauge(
        "twosettle_oldest_unsettled_seconds",
        "Since the end of the oldest period that is not settled for good",
        ["market", "state"],
        registry=now,
    )
    files = Gauge("twosettle_files_waiting", "Watched files that do not all count", ["kind"], registry=now)
    with platform.store.read() as tx:
        for feed, since in quiet_feeds(tx).items():
            quiet.labels(feed).set(since.total_seconds())
        for (market, state), since in longest_waits(tx).items():
            oldest.labels(market, state).set(since.total_seconds())
        for kind, count in count_waiting(tx).items():
            files.labels(kind).set(count)
        for state, count in count_unsettled(tx).items():
            unsettled.labels(state).set(count)
        for within, count in count_warnings(tx).items():
            warned.labels(within).set(count)
        unsent.set(tx.scalar(select(func.count()).select_from(outbox)))
    with suppress(Unavailable):
        for processor, records in platform.transport.lag().items():
            lag.labels(processor).set(records)
    return Response(generate_latest() + generate_latest(now), media_type=CONTENT_TYPE_LATEST)
