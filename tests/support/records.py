"""Raw records for the embedded runner, as a Kafka sender would write them."""

from pydantic_core import to_json

from twosettle.core.signing import signed_headers
from twosettle.runtime.processor import Outgoing


def signed(key, message, topic="bids"):
    value = message if message is None or isinstance(message, bytes) else to_json(message)
    return Outgoing(topic, value, signed_headers(key["holder"], key["secret"], value or b""))


def append_unread(desk, *records):
    """The broker takes the records now; no processor sees them until the next request that writes."""
    with desk.platform.store.write() as tx:
        desk.platform.transport.stage(tx, records)


def pass_time(desk, clock, **by):
    clock.advance(**by)
    desk.platform.transport.tick()
    desk.platform.transport.drain()
