"""Raw records for the embedded runner, as a Kafka sender would write them."""

import struct

from pydantic_core import to_json

from twosettle.core.signing import signed_headers
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.step import emit


def signed(key, message, topic="bids"):
    value = message if message is None or isinstance(message, bytes) else to_json(message)
    return Outgoing(topic, value, signed_headers(key["holder"], key["secret"], value or b""))


def append_unread(desk, *records):
    """The broker takes the records now; no processor sees them until the next request that writes."""
    with desk.platform.store.write() as tx:
        desk.platform.transport.stage(tx, records)


def send_events(desk, make_events):
    """Sends the platform's own events, which `make_events` makes from the transaction, and returns them."""
    with desk.platform.store.write() as tx:
        emit(desk.platform.transport, tx, events := make_events(tx))
    desk.platform.transport.flush()
    return events


def pass_time(desk, clock, **by):
    clock.advance(**by)
    desk.platform.transport.tick()
    desk.platform.transport.drain()


def packed_wh(*values):
    """The SQLite literal that `metering_strips.packed_values` has for these readings."""
    return f"x'{struct.pack(f'<{len(values)}q', *values).hex()}'"
