"""Calls a route of the API with a form's data, under the route's own role and validation."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, get_args

from pydantic import create_model

from twosettle.core.model import Model
from twosettle.events.event import Event
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.runtime.transaction import Transaction
from twosettle.web.access import Anyone
from twosettle.web.console.forms.flow import Data
from twosettle.web.console.forms.shapes import Shape, group, shape_of


class _Rehearsed(Exception):
    pass


class _Rehearsal(Platform):
    """Takes back whatever a route writes."""

    @contextmanager
    def operate(self, actor: str, action: str, detail: object) -> Iterator[tuple[Transaction, list[Event]]]:
        with suppress(_Rehearsed), super().operate(actor, action, detail) as operation:
            yield operation
            raise _Rehearsed


class Route:
    """Its form has a box for each plain parameter, and for each field of its body."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        parameters = dict(inspect.signature(function).parameters)
        del parameters["platform"]
        self._role = parameters.pop("key").annotation
        self.has_dry_run = parameters.pop("dry_run", None) is not None
        self._bodies: dict[str, type[Model]] = {
            name: kind
            for name, each in parameters.items()
            for kind in (each.annotation, *get_args(each.annotation))
            if inspect.isclass(kind) and issubclass(kind, Model)
        }
        plain: dict[str, Any] = {
            name: (each.annotation, ... if each.default is each.empty else each.default)
            for name, each in parameters.items()
            if name not in self._bodies
        }
        self._plain: type[Model] = create_model("Parameters", __base__=Model, **plain)

    def check_role(self, key: Key) -> Key:
        """A route that anyone may call decides for itself what each may reach."""
        checked: Key = key if self._role is Anyone else get_args(self._role)[1].dependency(key)
        return checked

    @property
    def shape(self) -> Shape:
        return group(
            *(part for each in (self._plain, *self._bodies.values()) for part in shape_of(each).parts)
        )

    def _call(self, platform: Platform, key: Key, data: Data, **rest: bool) -> Any:
        def parsed(model: type[Model]) -> Model:
            return model.parse({name: value for name, value in data.items() if name in model.model_fields})

        arguments = dict(parsed(self._plain)) | {name: parsed(model) for name, model in self._bodies.items()}
        return self._function(platform=platform, key=self.check_role(key), **arguments, **rest)

    def perform(self, platform: Platform, key: Key, data: Data) -> Any:
        return self._call(platform, key, data)

    def rehearse(self, platform: Platform, key: Key, data: Data) -> Any:
        """It answers or refuses as it would, and changes nothing."""
        if self.has_dry_run:
            return self._call(platform, key, data, dry_run=True)
        return self._call(_Rehearsal(platform.store, platform.transport), key, data)
