"""A task's few lines, and the flow that they become."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple

from twosettle.core.phrases import counted
from twosettle.operations.executor.definitions import Submission
from twosettle.registry.keys import Key
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views.days import common_zone
from twosettle.web.console.forms.flow import AnyOperation, Data, Flow, Link, Shown
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.naming import participant_id

NAMING_PARTICIPANTS = ("participant", "holder", "generator", "auctioneer", "debit", "credit", "member")


class Setup(NamedTuple):
    """What a form must know of its subject."""

    parts: tuple[Shape, ...] = ()
    """In place of the request's own boxes of those names, or besides them."""
    start: Data | None = None
    """The form starts from these values, and only what is changed of them is sent."""
    zone: tzinfo | None = None
    """By default, the one in which all markets keep time."""


@dataclass(frozen=True)
class Task:
    operation: AnyOperation | Submission[Any]
    title: str
    about: str
    back: Link
    """It may name the subject, as {auction}."""
    subject: tuple[str, ...] = ()
    """The fields that the link to the task fixes. They are asked for first where it does not."""
    setup: Callable[[Transaction, Data], Setup] = lambda tx, subject: Setup()
    fixed: Data = field(default_factory=dict)
    """Fields of the request that the form does not ask for."""
    initial: Data = field(default_factory=dict)
    order: Callable[[Data], Data] = lambda data: data
    """From the form's data to the request's, where they differ."""
    shown: str | None = None
    """The template for its answer."""

    @property
    def shape(self) -> Shape:
        return shape_of(self.operation.request).without(*self.fixed)


def _with_ids(store: Store, key: Key, data: Data) -> Data:
    """Puts ids in place of participants' names."""
    if key.role != "operator":
        return data
    found = dict(data)
    for name, value in data.items():
        if name in NAMING_PARTICIPANTS and isinstance(value, str):
            found[name] = participant_id(store, key, value, name)
        elif name == "terms" and isinstance(value, dict):
            found[name] = _with_ids(store, key, value)
    return found


def flow_of(task: Task, store: Store, key: Key, query: dict[str, str]) -> Flow:
    named = _with_ids(store, key, {name: query[name].strip() for name in task.subject if name != "meter"})
    # A meter's id may begin or end with a space, and several auctions have spaces between them.
    subject: Data = {name: named.get(name, query[name]) for name in task.subject}
    heading = " ".join(subject.values())
    if "auctions" in subject:
        subject["auctions"] = subject["auctions"].split()
        heading = heading if len(subject["auctions"]) == 1 else counted(len(subject["auctions"]), "auction")
    with store.read() as tx:
        setup = task.setup(tx, subject)
        zone = setup.zone or common_zone(tx)
    shape = task.shape.having(*setup.parts).without(*task.subject)
    shape = shape.ordered(lambda part: (part.name == "reason", part.kind in ("group", "rows")))
    return Flow(
        title=task.title,
        about=task.about,
        back=Link(*(text.format_map(subject) for text in task.back)),
        shape=shape,
        endpoint=task.operation,
        order=lambda data: task.order(_with_ids(store, key, data) | subject | task.fixed),
        shown=lambda data, result: Shown(task.shown, result) if task.shown else None,
        start=setup.start,
        initial=task.initial | read_fields(shape.in_zone(zone), query),
        zone=zone,
        verb=re.sub(r"\ban?\b", "the", task.title, count=1),
        subject=heading,
    )
