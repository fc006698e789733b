"""Every module of this folder that has a `router` is part of the API."""

from importlib import import_module
from pkgutil import iter_modules

from fastapi import FastAPI

from twosettle.web import api

_UNVERSIONED = {"health"}


def add_routes(app: FastAPI) -> None:
    for module in iter_modules(api.__path__):
        if router := getattr(import_module(f"{api.__name__}.{module.name}"), "router", None):
            app.include_router(router, prefix="" if module.name in _UNVERSIONED else "/v1")
