"""The four kinds of thing that a caller can call, and the decorators that define them.

An `Operation` changes the registry or the books in one transaction. A `Query` only reads. A `Submission`
sends items, such as a file's bids, to a processor. A `Relay` passes on a message or waits for its receipt.
"""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar, get_args

from pydantic import TypeAdapter

from twosettle.core.limits import MAX_MESSAGE_BYTES
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.operations.executor.items import Items, Submitted
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import Roles, require_role
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction

RequestT = TypeVar("RequestT", bound=Model)
AnswerT = TypeVar("AnswerT")


class Nothing(Model):
    """The request of a query that takes no field."""


class Document(NamedTuple):
    """An answer that goes out as these bytes, and not as the query's JSON."""

    content: bytes
    media_type: str
    filename: str | None = None
    status: int = 200


@dataclass(frozen=True)
class Route:
    """Says where a request's fields travel in HTTP. By default they are a JSON body, or a GET's query."""

    method: str
    path: str
    status: int = 200
    in_query: tuple[str, ...] = ()
    body_field: str | None = None
    """The one field that the whole body is. All the others are then in the query."""
    body_limit: int = MAX_MESSAGE_BYTES
    body_model: type[Model] | None = None
    """Documents a body that is passed on unparsed."""
    other_answers: tuple[tuple[int, str | type[Model]], ...] = ()
    """Documents each further status, with its media type or its model."""
    preview_flag: str = "dry_run"


@dataclass(frozen=True)
class Endpoint(Generic[RequestT, AnswerT]):
    roles: Roles
    route: Route | None
    function: Callable[..., Any]

    @cached_property
    def request(self) -> type[RequestT]:
        """Returns the model that the function's last parameter takes."""
        model: type[RequestT] = list(inspect.signature(self.function).parameters.values())[-1].annotation
        return model

    @cached_property
    def answer(self) -> TypeAdapter[AnswerT]:
        """Reads and writes the JSON that the function answers with."""
        returned = inspect.signature(self.function).return_annotation
        choices = get_args(returned)
        return TypeAdapter(choices[0] if Document in choices else returned)


@dataclass(frozen=True)
class Operation(Endpoint[RequestT, AnswerT]):
    name: str
    """As the log has it."""
    under_mandate: bool = False
    """Whether an agent may order it for a participant. Any other it orders only as itself."""

    def ordering(self, key: Key) -> Key:
        """Gives the key with whose rights it runs, or raises if the caller may not order it."""
        if self.under_mandate or not key.acting_from:
            return require_role(key, self.roles)
        if key.own.role not in self.roles:
            raise Refusal("forbidden", f"an agent bids, forecasts and reads for {key.holder}, and no more")
        return key.own


@dataclass(frozen=True)
class Query(Endpoint[RequestT, AnswerT]):
    takes_store: bool

    def __call__(self, store: Store, key: Key, request: RequestT | None = None, /, **fields: Any) -> AnswerT:
        require_role(key, self.roles)
        request = request or self.request.parse(fields)
        if self.takes_store:
            answer: AnswerT = self.function(store, key, request)
            return answer
        with store.read() as tx:
            answer = self.function(tx, key, request)
        return answer


@dataclass(frozen=True)
class Submission(Endpoint[RequestT, Submitted]):
    @cached_property
    def answer(self) -> TypeAdapter[Submitted]:
        return TypeAdapter(Submitted)


@dataclass(frozen=True)
class Relay(Endpoint[RequestT, AnswerT]):
    pass


def operation(
    name: str, roles: Roles, route: Route | None = None, *, under_mandate: bool = False
) -> Callable[[Callable[[Work, RequestT], AnswerT]], Operation[RequestT, AnswerT]]:
    """Defines a change. Without a route, only a command that opens the store itself can order it."""
    return lambda function: Operation(roles, route, function, name, under_mandate)


def query(
    roles: Roles, path: str, *other_media_types: str
) -> Callable[[Callable[[Transaction, Key, RequestT], AnswerT]], Query[RequestT, AnswerT]]:
    """Defines a question that is answered from one snapshot."""
    route = Route("GET", path, other_answers=tuple((200, each) for each in other_media_types))
    return lambda function: Query(roles, route, function, takes_store=False)


def slow_query(
    roles: Roles, path: str
) -> Callable[[Callable[[Store, Key, RequestT], AnswerT]], Query[RequestT, AnswerT]]:
    """Defines a question that clears a book again, and so must not hold a snapshot throughout."""
    return lambda function: Query(roles, Route("GET", path), function, takes_store=True)


def submission(
    roles: Roles, route: Route
) -> Callable[[Callable[[Store, Key, RequestT], Items]], Submission[RequestT]]:
    """Defines a way to send items. Its function only works out which, and `sending` does the rest."""
    return lambda function: Submission(roles, route, function)


def relay(
    roles: Roles, route: Route
) -> Callable[[Callable[[Platform, Key, RequestT], Awaitable[AnswerT]]], Relay[RequestT, AnswerT]]:
    return lambda function: Relay(roles, route, function)
