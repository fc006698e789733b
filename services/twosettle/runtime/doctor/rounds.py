"""The checks that `twosettle doctor` makes, and those that a worker makes as it starts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.exc import DBAPIError

from twosettle.errors import Refusal
from twosettle.runtime.doctor.database import server_findings, store_findings
from twosettle.runtime.doctor.findings import Finding
from twosettle.runtime.doctor.kafka import broker_clock_findings, topic_findings
from twosettle.runtime.faults import Unavailable, driver_error
from twosettle.runtime.store import Store
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)
_NO_PROBE = {"store", "schema", "secrets", "broker", "topics"}


@contextmanager
def _noting(findings: list[Finding], part: str) -> Iterator[None]:
    """One server that is away hides nothing of the other."""
    try:
        yield
    except (Unavailable, Refusal, DBAPIError) as error:
        cause = str(driver_error(error) or error).partition("\n")[0]
        findings.append(Finding("problem", part, f"the {part} cannot be used: {cause}"))


def examine(store: Store, settings: KafkaSettings, *, probe: bool = True) -> list[Finding]:
    """Problems first. With `probe`, the brokers' clocks are read, which adds a few records to `bids`."""
    findings: list[Finding] = []
    with _noting(findings, "store"), store.read() as tx:
        findings += server_findings(tx)
        findings += store_findings(tx)
    try:
        store.require_room()
    except Refusal as refusal:
        findings.append(Finding("problem", "store", refusal.reason))
    if settings.bootstrap:
        with _noting(findings, "broker"):
            findings += topic_findings(settings)
            if probe and not any(each.level == "problem" and each.check in _NO_PROBE for each in findings):
                findings += broker_clock_findings(settings, store.platform_secret)
    return sorted(findings, key=lambda finding: finding.level != "problem")


def log_findings(store: Store, settings: KafkaSettings) -> None:
    """A worker needs no probe: it reads the brokers' clocks from each record that it sends."""
    for finding in examine(store, settings, probe=False):
        log.warning("%s", finding.text)
