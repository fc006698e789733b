"""Runs every check of the store against what was signed."""

from itertools import chain, islice

from twosettle.billing.checks import transfer_findings
from twosettle.reports.auctions import AuctionFilter
from twosettle.reports.integrity.bids import bid_findings, book_findings
from twosettle.reports.integrity.readings import reading_findings
from twosettle.reports.integrity.signatures import Fault, SignatureVerifier
from twosettle.runtime.journal.checking import registry_findings
from twosettle.runtime.transaction import Transaction

FAULTS_SHOWN = 1_000


def check_record(tx: Transaction, wanted: AuctionFilter) -> list[Fault]:
    """Checks all the auctions that a filter picks, not one page of them: a message may name hundreds."""
    verifier = SignatureVerifier(tx, wanted)
    faults = chain(
        map(Fault._make, registry_findings(tx)),
        map(Fault._make, transfer_findings(tx)),
        bid_findings(verifier),
        book_findings(verifier),
        reading_findings(verifier),
    )
    return list(islice(faults, FAULTS_SHOWN))
