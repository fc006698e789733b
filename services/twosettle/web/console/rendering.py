"""Fills in a template. Everything is escaped unless it is `Markup`."""

import hashlib
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from twosettle.reports import charts
from twosettle.reports.volume import award_unit
from twosettle.web.console import figures, outlines

_STYLESHEETS = ("frame.css", "parts.css")
NOTICES = {
    "accepted": "The reading is accepted. Settlement follows in a moment.",
    "rejected": "The reading is rejected. Upload the right value with a higher version.",
    "closed": "The gate is closed. Clearing follows in a moment.",
}


def static_text(name: str) -> str:
    return files("twosettle.web.console").joinpath("static", name).read_text("utf-8")


@cache
def stylesheet() -> str:
    return "\n".join([charts.stylesheet(), *map(static_text, _STYLESHEETS)])


def link(path: str, /, **query: object) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("twosettle.web.console"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= figures.FILTERS | {"outline": outlines.outline}
    version = hashlib.sha256(stylesheet().encode()).hexdigest()[:12]
    environment.globals |= {"link": link, "draw": charts.draw, "award_unit": award_unit}
    environment.globals["stylesheet"] = link("/static/console.css", v=version)
    return environment


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    query: dict[str, object] = {name: value for name, value in request.query_params.items() if name != "done"}
    html = (
        _environment()
        .get_template(f"{template}.html")
        .render(
            key=getattr(request.state, "key", None),
            csrf=getattr(request.state, "csrf", ""),
            query=query,
            here=lambda **changes: link(request.url.path, **query | changes),
            notice=NOTICES.get(request.query_params.get("done", "")),
            **values,
        )
    )
    return HTMLResponse(html, status)
