"""What a processor is, and what it needs of a runner."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, Protocol

from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.runtime.chores import Chore
from twosettle.runtime.jobs import Computation
from twosettle.runtime.transaction import Transaction


class Record(NamedTuple):
    """A record as the broker gave it. `appended_at` is the broker's time, never the sender's."""

    topic: str
    partition: int
    offset: int
    appended_at: datetime
    value: bytes | None
    headers: Mapping[str, str]
    fault: Refusal | None = None
    """Why the runner could not read it. No handler sees such a record."""
    batch_timestamp_ms: int | None = None
    """The timestamp in the header of its Kafka batch."""
    is_transactional: bool = False
    """Whether it was sent in a Kafka transaction, which may be open or aborted."""
    is_control: bool = False
    """Whether it is Kafka's own mark for the end of a transaction. No handler sees such a record."""


class Outgoing(NamedTuple):
    topic: str
    value: bytes | None
    headers: Mapping[str, str]
    key: str | None = None
    partition: int | None = None


class Incoming(NamedTuple):
    """A record with its event. That is None for a sender's message, which the handler checks and reads."""

    record: Record
    event: Event | None


class Transport(Protocol):
    def partitions(self, topic: str) -> int: ...

    def stage(self, tx: Transaction, records: Sequence[Outgoing]) -> None:
        """Keeps the records with the transaction, so that they are sent if and only if it commits."""


class Runner(Transport, Protocol):
    """What the API and the commands need of a runner, besides staging."""

    def flush(self) -> None:
        """Passes on what was staged and committed. Whatever cannot go now goes later."""

    def publish(self, record: Outgoing) -> None:
        """Returns once the broker has the record, or raises `Unavailable`."""

    def lag(self) -> dict[str, int]:
        """Counts the records, chores and jobs that wait for each processor. Raises `Unavailable`."""

    def run_until(self, stop: threading.Event) -> None:
        """Does a server's background work. An outage is waited out; any other fault is raised."""

    def close(self) -> None: ...


Check = Callable[[Transaction, Sequence[Incoming]], Any]
Handler = Callable[[Transaction, Any], Sequence[Event]]
Tick = Callable[[Transaction, Transport], Sequence[Event]]


@dataclass(frozen=True)
class Processor:
    """One stage of the pipeline.

    Its handler may see any record twice, and topics in any order. Only a partition keeps its order.
    """

    name: str
    topics: tuple[str, ...]
    handle: Handler
    """It is given a batch of `Incoming`, or what `check` made of one."""
    check: Check | None = None
    """Checks that need no lock. On Kafka they overlap the last commit, so must not read what it writes."""
    tick: Tick | None = None
    """Work that the clock starts. Runners call it about once a second."""
    chores: Mapping[str, Chore] = field(default_factory=dict)
    """The function for each kind of chore, the most urgent first."""
    jobs: Computation | None = None
    """What does the jobs that `handle` adds."""
    is_live: bool = False
    """Whether it serves only the present, and moves no money. It then passes over lost records where the
    others halt the market, and on Kafka its clock waits until it has read its backlog."""
    batch_records: int = 2_000
    batch_bytes: int = 2**20
    """Read into objects, a batch takes some tens of times its bytes."""
