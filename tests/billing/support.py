"""A ledger written directly, so that a test can choose every amount."""

from datetime import UTC, datetime

from twosettle.core.money import text_micros
from twosettle.processors.ledger.journal import Journal
from twosettle.processors.ledger.postings import Posting

JANUARY = datetime(2029, 1, 10, tzinfo=UTC)
FEBRUARY = datetime(2029, 2, 10, tzinfo=UTC)
MARCH = datetime(2029, 3, 10, tzinfo=UTC)


def post(desk, start, amounts, part="day_ahead", version=1, currency="EUR", other="farm", market="wind"):
    posting = Posting(f"{currency}-{start:%Y%m%dT%H%M}", part, version, currency, other, {}, market, start)
    with desk.platform.store.write() as tx:
        tx.lock("ledger", [""])
        journal = Journal(tx, [other, *amounts])
        journal.post(posting, {name: text_micros(text) for name, text in amounts.items()}, version > 1)
        journal.save()


def issue(desk, month=None, participant=None, **rest):
    return desk.remote.post("/statements", {"month": month, "participant": participant, **rest})


def lines(desk, statement):
    return desk.remote.get(f"/statements/{statement['id']}/document")["lines"]


def document(remote, statement, format):
    return remote.request("GET", f"/statements/{statement}/document", query={"format": format})
