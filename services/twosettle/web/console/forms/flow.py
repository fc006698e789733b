"""The three steps of every change: a form, a check of its outcome, and a confirmation of just that."""

import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from http import HTTPStatus
from typing import Any, NamedTuple

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from twosettle.core.jsontext import read_json
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.operations.executor.definitions import Operation, Submission
from twosettle.operations.executor.outcome import Result
from twosettle.operations.executor.running import perform, preview
from twosettle.operations.executor.sending import perform_submission, preview_submission
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.web.console.forms.boxes import boxes_of
from twosettle.web.console.forms.posting import Fields
from twosettle.web.console.forms.questions import HEADER, question_boxes, with_answers
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import Shape
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import Later
from twosettle.web.problems import status_of

Data = dict[str, Any]
AnyOperation = Operation[Any, Any]


class Shown(NamedTuple):
    """A template in templates/shown, and what it draws."""

    template: str
    found: Any


class Link(NamedTuple):
    label: str
    href: str


@dataclass(frozen=True)
class Flow:
    title: str
    about: str
    back: Link
    shape: Shape
    endpoint: AnyOperation | Submission[Any]
    order: Callable[[Data], Data]
    """Makes the endpoint's request from the form's data."""
    shown: Callable[[Data, Result[Any]], Shown | None] = lambda data, result: None
    """What the check and the result show of the answer, below the outcome."""
    start: Data | None = None
    """The values of the thing that the form changes. `order` is then given only what differs from them."""
    initial: Data = field(default_factory=dict)
    besides: Callable[[Data, str | None], tuple[AnyOperation, Model] | None] = lambda data, header: None
    """A small operation that goes with the main one. `header` is from a question about a file."""
    leads_to: Callable[[Result[Any]], Response | None] = lambda result: None
    """In place of the page that shows the result."""
    zone: tzinfo = UTC
    subject: str = ""
    """What it is done to."""
    verb: str = ""
    """On the button that confirms. By default, the title."""
    section: str = ""
    beside: Shown | None = None
    """What helps to fill the form in."""
    suggestions: Mapping[str, Sequence[tuple[str, str]]] = field(default_factory=dict)
    """Values with their labels, for the boxes of each name."""


def _changes(start: Data, data: Data) -> Data:
    """Writes what differs as the operations take it: null takes a thing away, and `terms` is laid over."""
    changes: Data = {}
    for name in start | data:
        before, after = start.get(name), data.get(name)
        if before != after and isinstance(before, dict) and (after or name == "terms"):
            inner = after or {}
            changes[name] = {
                each: inner.get(each) for each in before | inner if inner.get(each) != before.get(each)
            }
        elif before != after:
            changes[name] = after
    return changes


class _Visit:
    """One request for a flow's page.

    The form carries the values that it started from through every step. So what its user has not touched is
    never sent, and cannot undo what someone else has changed meanwhile.
    """

    def __init__(self, platform: Platform, key: Key, request: Request, flow: Flow, fields: Fields) -> None:
        self._platform, self._key, self._request, self._flow = platform, key, request, flow
        self._shape, self._fields = flow.shape.in_zone(flow.zone), fields
        self._start, self._header = self._starting_values(), str(fields.get(HEADER, ""))
        self._data = read_fields(self._shape, fields) if fields else (self._start or {}) | flow.initial

    def _starting_values(self) -> Data | None:
        if self._flow.start is None:
            return None
        carried = read_json(str(self._fields.get("started-from", "null")).encode(errors="replace"))
        if isinstance(carried, dict):
            return carried
        # Written as the form would send them back, so that an untouched box is no change.
        return read_fields(self._shape, dict(boxes_of(self._shape, self._flow.start).fields()))

    def _page(self, template: str, status: int = HTTPStatus.OK, **values: Any) -> Response:
        hidden = {} if self._start is None else {"started-from": json.dumps(self._start)}
        hidden |= {HEADER: self._header} if self._header else {}
        hidden |= values.pop("hidden", {})
        return page(self._request, template, status, flow=self._flow, hidden=hidden, **values)

    def _order(self) -> Model:
        given = self._data if self._start is None else _changes(self._start, self._data)
        order: Model = self._flow.endpoint.request.parse(self._flow.order(given))
        return order

    def form(self, refusal: Refusal | None = None) -> Response:
        longer = str(self._fields.get("longer", ""))
        questions = question_boxes(self._shape, refusal) if refusal else ()
        if refusal and refusal.question:
            self._header = self._header or refusal.question.get("signature") or ""
        root = boxes_of(self._shape.having(*questions), self._data, None if questions else refusal, longer)
        status = status_of(refusal) if refusal else HTTPStatus.OK
        return self._page("form", status, root=root, refusal=refusal, longer=longer)

    def check(self, *, has_changed: bool = False) -> Response:
        platform, key, endpoint = self._platform, self._key, self._flow.endpoint
        hidden = dict(boxes_of(self._shape, self._data).fields())
        # What is checked is what the page will send on to be confirmed, in which 1.0 has become 1.
        self._data = read_fields(self._shape, hidden)
        try:
            order = self._order()
            if isinstance(endpoint, Submission):
                result = preview_submission(platform, key, endpoint, order)
            else:
                result = preview(platform, key, endpoint, order)
            outcomes, shown = [result.outcome], self._flow.shown(self._data, result)
            if other := self._flow.besides(self._data, self._header or None):
                outcomes.append(preview(platform, key, *other).outcome)
        except Refusal as refusal:
            return self.form(refusal)
        hidden |= {"checked-as": result.outcome.digest, "request-id": secrets.token_hex(16)}
        return self._page(
            "confirm",
            HTTPStatus.CONFLICT if has_changed else HTTPStatus.OK,
            hidden=hidden,
            has_changed=has_changed,
            outcomes=outcomes,
            shown=shown,
            reason=self._data.get("reason"),
        )

    def _result(self, result: Result[Any]) -> Response:
        outcomes = [result.outcome]
        if other := self._flow.besides(self._data, self._header or None):
            outcomes.append(perform(self._platform, self._key, *other).outcome)
        elsewhere = self._flow.leads_to(result)
        return elsewhere or self._page(
            "result", outcomes=outcomes, shown=self._flow.shown(self._data, result)
        )

    async def confirm(self, digest: str, request_id: str) -> Response:
        platform, key, endpoint = self._platform, self._key, self._flow.endpoint
        once = {"expect": digest, "request_id": request_id}
        try:
            order = await run_in_threadpool(self._order)
            if isinstance(endpoint, Submission):
                result = await perform_submission(platform, key, endpoint, order, **once)
            else:
                result = await run_in_threadpool(lambda: perform(platform, key, endpoint, order, **once))
        except Refusal as refusal:
            if refusal.code == "changed_since_check":
                return await run_in_threadpool(self.check, has_changed=True)
            return await run_in_threadpool(self.form, refusal)
        return await run_in_threadpool(self._result, result)


def run(platform: Platform, key: Key, request: Request, flow: Flow, fields: Fields | None) -> Response:
    """Answers one step of a flow.

    `fields` is None at first. A form with no box goes straight to its check.
    """
    fields = with_answers(flow.shape, fields)
    visit, sent = _Visit(platform, key, request, flow, fields or {}), fields or {}
    if (fields is None and flow.shape.parts) or sent.get("step") == "edit" or "longer" in sent:
        return visit.form()
    if sent.get("step") == "confirm" and sent.get("checked-as") and sent.get("request-id"):
        return Later(visit.confirm(str(sent["checked-as"]), str(sent["request-id"])))
    return visit.check()
