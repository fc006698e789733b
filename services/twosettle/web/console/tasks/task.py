"""A task's few lines, and the flow that they become."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from twosettle.billing.effects import Effect
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.runtime.transaction import Transaction
from twosettle.web.console.forms.boxes import boxes_of
from twosettle.web.console.forms.flow import Data, Flow, Link, Shown
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import Shape
from twosettle.web.console.tasks.calling import Route


class Setup(NamedTuple):
    """What a form must know of its subject."""

    parts: tuple[Shape, ...] = ()
    """In place of the route's own boxes of those names, or besides them."""
    now: Data | None = None
    """The form starts from these values, and only what is changed of them is sent."""


class Difference(NamedTuple):
    name: str
    before: Any
    after: Any


@dataclass(frozen=True)
class Task:
    function: Callable[..., Any]
    title: str
    about: str
    done: str
    back: Link
    """It may name the subject, as {auction}."""
    subject: tuple[str, ...] = ()
    """The fields that the link to the task fixes. They are asked for first where it does not."""
    setup: Callable[[Transaction, Data], Setup] = lambda tx, subject: Setup()
    order: Callable[[Transaction, Data], Data] = lambda tx, data: data
    """From the form's data to the route's, where they differ."""
    preview: Callable[[Transaction, Data], Shown] | None = None
    """In place of the rehearsal, where that would not show the effect."""
    moves: Callable[[Transaction, Data], Effect] | None = None
    """For a route that changes balances, and does not say which."""
    answer: str = "effect"
    """The template for its result."""
    initial: Data = field(default_factory=dict)

    @cached_property
    def route(self) -> Route:
        return Route(self.function)


def _differences(before: Data, after: Data) -> list[Difference]:
    pairs = (Difference(name, before.get(name), after.get(name)) for name in before | after)
    return [each for each in pairs if each.before != each.after]


def _changes(now: Data, data: Data) -> tuple[Data, list[Difference]]:
    """As the API takes them: null takes a thing away, and `terms` or `calendar` is laid over the old."""
    changes: Data = {}
    differences = []
    for each in _differences(now, data):
        if isinstance(each.before, dict) and (each.after or each.name == "terms"):
            differences += (inner := _differences(each.before, each.after or {}))
            changes[each.name] = {name: after for name, _, after in inner}
        else:
            differences += [each] * (each.name != "reason")
            changes[each.name] = each.after
    return changes, differences


def flow_of(task: Task, platform: Platform, key: Key, subject: Data, query: dict[str, str]) -> Flow:
    with platform.store.read() as tx:
        setup = task.setup(tx, subject)
    shape = task.route.shape.having(*setup.parts).without(*task.subject)
    shape = shape.ordered(lambda part: (part.name == "reason", part.kind in ("group", "rows")))
    # Written as the form would send them back, so that an untouched box is no change.
    now = None if setup.now is None else read_fields(shape, dict(boxes_of(shape, setup.now).fields()))

    def order(data: Data) -> Data:
        with platform.store.read() as tx:
            return task.order(tx, subject | (data if now is None else _changes(now, data)[0]))

    def found(data: Data, answer: Any, done: str = "") -> Data:
        asked = data if now is None else {"reason": data.get("reason")}
        differences = None if now is None or done else _changes(now, data)[1]
        return {"asked": subject | asked, "differences": differences, "answer": answer, "done": done}

    def preview(data: Data) -> Shown:
        answer = None if task.preview else task.route.rehearse(platform, key, order(data))
        with platform.store.read() as tx:
            if task.preview:
                return task.preview(tx, subject | data)
            return Shown("effect", found(data, task.moves(tx, data) if task.moves else answer))

    return Flow(
        title=task.title,
        about=task.about,
        back=Link(*(text.format_map(subject) for text in task.back)),
        shape=shape,
        preview=preview,
        perform=lambda data: Shown(
            task.answer, found(data, task.route.perform(platform, key, order(data)), task.done)
        ),
        initial=(now or task.initial) | read_fields(shape, query),
        verb=re.sub(r"\ban?\b", "the", task.title, count=1),
        subject=" ".join(subject.values()),
    )
