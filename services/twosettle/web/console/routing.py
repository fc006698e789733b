"""What every page shares: its security headers, and errors shown as pages."""

from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute

from twosettle.errors import Refusal
from twosettle.web.console.rendering import page
from twosettle.web.problems import Problem

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def redirect(path: str) -> Response:
    return RedirectResponse(path, HTTPStatus.SEE_OTHER)


class Later(Response):
    """A page that must wait for a receipt. It does so on the event loop, and holds no thread meanwhile."""

    def __init__(self, page: Awaitable[Response]) -> None:
        super().__init__()
        self.page = page


def _guarded(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _api_answer(request: Request, error: Exception) -> Response:
    answer: Response = request.app.exception_handlers[Refusal](request, error)
    return answer


def _error_page(request: Request, error: Exception) -> Response:
    answer = _api_answer(request, error)
    if answer.status_code == HTTPStatus.UNAUTHORIZED:
        here = f"{request.url.path}?{request.url.query}".rstrip("?")
        returns = request.method == "GET" and here != "/"
        return redirect(f"/sign-in?{urlencode({'next': here})}" if returns else "/sign-in")
    problem = Problem.model_validate_json(bytes(answer.body))
    return page(request, "error", answer.status_code, problem=problem, code=answer.status_code)


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Any]:
        handler = super().get_route_handler()

        async def shown(request: Request) -> Response:
            try:
                response = await handler(request)
                return _guarded(await response.page if isinstance(response, Later) else response)
            except Exception as error:
                return _guarded(_error_page(request, error))

        return shown


FORM = ["GET", "POST"]
"""The methods of a page that shows a form and takes it back."""


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute)


def show_missing_pages(app: FastAPI) -> None:
    """Gives a browser at a wrong address a page. Anything else gets the API's answer."""

    def missing(request: Request, error: Exception) -> Response:
        if request.url.path.startswith("/v1") or "text/html" not in request.headers.get("accept", ""):
            return _api_answer(request, error)
        return _guarded(_error_page(request, Refusal("not_found", "there is no page at this address")))

    app.add_exception_handler(HTTPStatus.NOT_FOUND.value, missing)
