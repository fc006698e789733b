"""Fills in a template. Everything is escaped unless it is `Markup`."""

import base64
import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from twosettle import mechanisms
from twosettle.views import charts
from twosettle.views.solving import award_unit
from twosettle.views.warnings import GateWarning
from twosettle.web.console import advice, figures, outlines, times

_STYLESHEETS = ("frame.css", "parts.css", "forms.css")


def static_text(name: str) -> str:
    return files("twosettle.web.console").joinpath("static", name).read_text("utf-8")


@cache
def stylesheet() -> str:
    return "\n".join([charts.stylesheet(), *map(static_text, _STYLESHEETS)])


def link(path: str, /, **query: object) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def _download(content: bytes) -> str:
    """Puts a file inside its own link, for a secret that the server does not keep."""
    return f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"


def _alike(warnings: Iterable[GateWarning]) -> list[list[GateWarning]]:
    """Groups the warnings that have one market, gate and text."""
    kinds: dict[object, list[GateWarning]] = {}
    for each in warnings:
        kinds.setdefault((each.market, each.gate, each.warning), []).append(each)
    return list(kinds.values())


@pass_context
def _money(context: Context, amount: str | int | None) -> Markup:
    return (figures.exact if context["query"].get("exact") else figures.money)(amount)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("twosettle.web.console"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= figures.FILTERS | {
        "outline": outlines.outline,
        "label": outlines.label_of,
        "money": _money,
    }
    environment.filters |= {
        "in_words": outlines.in_words,
        "in_local_time": times.in_local_time,
        "field_of": advice.field_of,
        "side_by_side": outlines.side_by_side,
        "download": _download,
        "alike": _alike,
    }
    version = hashlib.sha256(stylesheet().encode()).hexdigest()[:12]
    environment.globals |= {"link": link, "draw": charts.draw, "award_unit": award_unit}
    environment.globals |= {"mechanism_names": mechanisms.names, "portfolios": mechanisms.PORTFOLIOS}
    environment.globals["stylesheet"] = link("/static/console.css", v=version)
    return environment


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    query: dict[str, object] = dict(request.query_params)
    html = (
        _environment()
        .get_template(f"{template}.html")
        .render(
            key=getattr(request.state, "key", None),
            csrf=getattr(request.state, "csrf", ""),
            query=query,
            here=lambda **changes: link(request.url.path, **query | changes),
            **values,
        )
    )
    return HTMLResponse(html, status)
