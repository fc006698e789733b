"""The three steps of every change: a form, a confirmation that shows the effect, and the result."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, NamedTuple

from fastapi import Request, Response

from twosettle.errors import Refusal
from twosettle.web.console.forms.boxes import boxes_of
from twosettle.web.console.forms.posting import Fields
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import Shape
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import Later
from twosettle.web.problems import status_of

Data = dict[str, Any]


class Shown(NamedTuple):
    """A template in templates/shown, and what it draws."""

    template: str
    found: Any


class Link(NamedTuple):
    label: str
    href: str


@dataclass(frozen=True)
class Flow:
    """`preview` changes nothing. A refusal from it, or from `perform`, leads back to the form."""

    title: str
    about: str
    back: Link
    shape: Shape
    preview: Callable[[Data], Shown]
    perform: Callable[[Data], Shown | Awaitable[Shown | Response]]
    initial: Data = field(default_factory=dict)
    subject: str = ""
    """What it is done to."""
    verb: str = ""
    """On the button that confirms. By default, the title."""
    section: str = ""
    beside: Shown | None = None
    """What helps to fill the form in."""
    suggestions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For the boxes of each name."""


def _form(request: Request, flow: Flow, data: Data, refusal: Refusal | None, longer: str = "") -> Response:
    root = boxes_of(flow.shape, data, refusal, longer)
    status = status_of(refusal) if refusal else HTTPStatus.OK
    return page(request, "form", status, flow=flow, root=root, refusal=refusal, longer=longer)


def _result(request: Request, flow: Flow, shown: Shown) -> Response:
    return page(request, "result", flow=flow, shown=shown)


async def _later(request: Request, flow: Flow, coming: Awaitable[Shown | Response]) -> Response:
    result = await coming
    return _result(request, flow, result) if isinstance(result, Shown) else result


def run(request: Request, flow: Flow, fields: Fields | None) -> Response:
    """`fields` is None until the form has been sent. A form with no box goes straight to its confirmation."""
    if fields is None and flow.shape.parts:
        return _form(request, flow, flow.initial, None)
    fields = fields or {}
    data, step = read_fields(flow.shape, fields), fields.get("step")
    if step == "edit" or "longer" in fields:
        return _form(request, flow, data, None, str(fields.get("longer", "")))
    try:
        if step != "confirm":
            carried = list(boxes_of(flow.shape, data).fields())
            return page(request, "confirm", flow=flow, shown=flow.preview(data), carried=carried)
        result = flow.perform(data)
    except Refusal as refusal:
        return _form(request, flow, data, refusal)
    return (
        _result(request, flow, result) if isinstance(result, Shown) else Later(_later(request, flow, result))
    )
