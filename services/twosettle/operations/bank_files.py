"""Recording cash from a bank's export."""

from collections import Counter

from pydantic import Field

from twosettle.billing.bank_payments import BankMatcher, BankPayment
from twosettle.core.model import Model, Name
from twosettle.core.phrases import counted
from twosettle.formats.account import Finding, listening
from twosettle.formats.bank import BANK_ROWS, BankOptions, read_bank_rows
from twosettle.operations.executor.definitions import Route, operation
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import OPERATORS


class BankUpload(BankOptions):
    content: bytes
    filename: Name = "the file"


class BankPayments(Model):
    dry_run: bool = Field(description="If true, nothing was done.")
    understood: list[Finding] = Field(description="How the file was read.")
    payments: list[BankPayment]


@operation(
    "record cash from a file",
    OPERATORS,
    Route("POST", "/uploads/cash", body_field="content", body_limit=BANK_ROWS.size_bytes),
)
def upload_cash(work: Work, upload: BankUpload) -> BankPayments:
    """A bank's CSV or XLSX file. Each row that names one statement, and fits it, is recorded once."""
    with listening() as account:
        rows = read_bank_rows(upload.filename, upload.content, upload)
    matcher = BankMatcher(work.tx)
    payments = matcher.take(rows)
    counts = Counter(each.status for each in payments)
    if matcher.recorded:
        work.steps.append(f"record {counted(len(matcher.recorded), 'payment')}")
        work.events += matcher.recorded
        work.foresee()
    if counts["recorded_before"]:
        work.passed_over.append(f"recorded before: {counted(counts['recorded_before'], 'payment')}")
    if counts["left"]:
        work.passed_over.append(f"left for you to look at: {counted(counts['left'], 'row')}")
    work.warnings += account.warnings
    work.grounds += matcher.recorded
    work.log_detail = {"filename": upload.filename}
    return BankPayments(dry_run=work.is_preview, understood=account.findings, payments=payments)
