"""Recovering a market on Kafka, after its store or its broker has lost something."""

from contextlib import closing
from typing import NamedTuple

from sqlalchemy import select

from twosettle.billing.lost_entries import statements_of_lost_entries
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.operations.executor.definitions import operation
from twosettle.operations.executor.running import perform
from twosettle.operations.executor.work import Work
from twosettle.operations.in_flight import in_flight
from twosettle.operations.local import local_operator
from twosettle.operations.roles import OPERATORS
from twosettle.operations.statements import CancelStatement, issue_credit_note
from twosettle.processors.intake import queries as intake
from twosettle.processors.intake.queries import meters_in_use
from twosettle.processors.metering import queries as metering
from twosettle.processors.wiring import PROCESSOR_NAMES, Platform, find_processor
from twosettle.registry.portfolios import open_due_periods
from twosettle.registry.scheduler import open_due_days
from twosettle.registry.tables import keys
from twosettle.runtime.kafka.history import History
from twosettle.runtime.kafka.transport import Staging
from twosettle.runtime.recovery.rewind import Pipeline, Rewound, rewind

_WHY_CANCELLED = "its entries were lost in a failover and posted again under other numbers"


class Recovered(NamedTuple):
    rewound: Rewound
    cancelled_statements: list[str]


class _Summary(Model):
    changes: int
    records: int
    losses: list[str]


@operation("rewind", OPERATORS)
def _finish(work: Work, _: _Summary) -> None:
    """Logs the rewind, and opens the days that have come due, before intake can read bids for them."""
    while days := [*open_due_days(work.tx, meters_in_use), *open_due_periods(work.tx)]:
        work.events += days
    work.steps.append("bring the store and Kafka into line")


def recover(platform: Platform, *, accept_loss: bool = False) -> Recovered:
    """Replays what the store has lost, and lets the workers start again."""
    store = platform.store
    assert isinstance(platform.transport, Staging)
    # The check of each new connection would refuse the very store that is to be mended.
    store.check_connection = None
    store.require_key()
    with store.read() as tx:
        if not tx.row(select(keys.c.id).limit(1)):
            raise Refusal("no_store", "this database holds no market: restore it first")
    pipeline = Pipeline(
        [find_processor(name) for name in PROCESSOR_NAMES],
        {"bids": intake.receipts, "readings": metering.receipts},
        in_flight,
    )
    with closing(History(platform.transport.broker)) as history:
        rewound = rewind(platform.transport, pipeline, history, accept_loss=accept_loss)
    with store.read() as tx:
        unfounded = statements_of_lost_entries(tx)
    for statement in unfounded:
        order = CancelStatement(statement=statement, reason=_WHY_CANCELLED)
        perform(platform, local_operator(), issue_credit_note, order)
    perform(platform, local_operator(), _finish, _Summary(**rewound._asdict()))
    return Recovered(rewound, unfounded)
