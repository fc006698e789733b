"""Every error leaves the API in one form: a code, the field at fault, and a reason."""

import logging
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import Field
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException

from twosettle.core.model import Model
from twosettle.errors import Refusal, printable
from twosettle.formats.questions import Question
from twosettle.runtime.faults import (
    DISK_FAULT,
    Halted,
    Locked,
    Unavailable,
    describe_outage,
    is_disk_fault,
    is_record_fault,
)

log = logging.getLogger(__name__)
_STATUS = {
    "unauthenticated": 401,
    "forbidden": 403,
    "no_mandate": 403,
    "not_found": 404,
    "conflict": 409,
    "id_conflict": 409,
    "changed_since_check": 409,
    "too_large": 413,
    "too_many_requests": 429,
    "unavailable": 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


class Problem(Model):
    code: str
    field: str
    reason: str
    question: Question | None = Field(
        None, exclude_if=lambda asked: asked is None, description="What a file leaves open."
    )


RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem} for status in sorted({422, *_STATUS.values()})
}


def status_of(refusal: Refusal) -> int:
    return _STATUS.get(refusal.code, 422)


def problem(refusal: Refusal, status: int | None = None, headers: Any = None) -> JSONResponse:
    status = status or status_of(refusal)
    texts = {"field": printable(refusal.field), "reason": printable(refusal.reason)}
    body = Problem.parse({"code": refusal.code, "question": refusal.question} | texts)
    return JSONResponse(body.model_dump(), status, headers or _HEADERS.get(status))


def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, Refusal):
        return problem(error)
    if isinstance(error, RequestValidationError):
        return problem(Refusal.from_faults([{**each, "loc": each["loc"][1:]} for each in error.errors()]))
    if isinstance(error, HTTPException):
        code = {404: "not_found", 405: "method_not_allowed"}.get(error.status_code, "bad_request")
        return problem(Refusal(code, str(error.detail)), error.status_code, error.headers)
    if isinstance(error, Locked):
        # Not 503, which a client would wait out.
        return problem(Refusal("bad_setting", f"the store cannot be used: {error}"), 500)
    if isinstance(error, Halted):
        return problem(Refusal("halted", str(error)), 500)
    if is_record_fault(error):
        log.error("%s %s failed", request.method, request.url.path, exc_info=error)
        return problem(Refusal("internal_error", "the server failed: see its log"), 500)
    log.warning("%s %s could not be served: %s", request.method, request.url.path, describe_outage(error))
    part = "broker" if isinstance(error, Unavailable) else "store"
    cause = f": {DISK_FAULT}" if is_disk_fault(error) else ""
    return problem(
        Refusal("unavailable", f"the {part} cannot be used just now{cause}; it is safe to send this again")
    )


def handle_problems(app: FastAPI) -> None:
    for kind in (
        Refusal,
        RequestValidationError,
        HTTPException,
        Unavailable,
        Halted,
        SQLAlchemyError,
        Exception,
    ):
        app.add_exception_handler(kind, _answer)
