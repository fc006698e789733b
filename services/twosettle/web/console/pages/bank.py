"""Recording cash from a bank's file."""

from fastapi import Request, Response

from twosettle.formats.bank import BankOptions
from twosettle.operations.bank_files import upload_cash
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.attached import with_file
from twosettle.web.console.forms.flow import Flow, Link, Shown, run
from twosettle.web.console.forms.posting import PostedFile
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Operator

router = page_router()


@router.api_route("/upload/cash", methods=FORM)
def upload_bank_file(platform: ThePlatform, key: Operator, request: Request, fields: PostedFile) -> Response:
    file = Shape("file", "file", "CSV or a workbook, with each payment’s day, amount and reference.", True)
    flow = Flow(
        "Record cash from a bank’s file",
        "Each row that names one statement, and fits it, is recorded. Sending it twice changes nothing.",
        Link("Statements", "/statements"),
        shape_of(BankOptions).having(file).folding("file"),
        upload_cash,
        with_file,
        lambda data, result: Shown("bank_payments", result.answer),
        verb="Record the payments",
        section="Statements",
    )
    return run(platform, key, request, flow, fields)
