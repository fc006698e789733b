from contextlib import suppress

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest
from sqlalchemy import func, select

from twosettle.errors import Refusal
from twosettle.processors import warming
from twosettle.processors.settlement.queries import count_unsettled
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.tables import outbox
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
    with platform.store.read() as tx:
        for state, count in count_unsettled(tx).items():
            unsettled.labels(state).set(count)
        for within, count in count_warnings(tx).items():
            warned.labels(within).set(count)
        unsent.set(tx.scalar(select(func.count()).select_from(outbox)))
    with suppress(Unavailable):
        for processor, records in platform.transport.lag().items():
            lag.labels(processor).set(records)
    return Response(generate_latest() + generate_latest(now), media_type=CONTENT_TYPE_LATEST)
