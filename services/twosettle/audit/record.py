"""Runs every check of the store against what was signed."""

from itertools import chain, islice

from twosettle.audit.bids import bid_findings, book_findings
from twosettle.audit.readings import reading_findings
from twosettle.audit.signatures import Fault, SignatureVerifier
from twosettle.audit.transfers import transfer_findings
from twosettle.runtime.journal.checking import registry_findings
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionFilter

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
