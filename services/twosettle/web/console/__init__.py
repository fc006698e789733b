"""The console: pages drawn on the server, with no script and nothing loaded from another site."""

from importlib import import_module
from pkgutil import iter_modules

from fastapi import APIRouter, FastAPI

from twosettle.web.console import pages
from twosettle.web.console.memo import Memo
from twosettle.web.console.routing import show_missing_pages

GLANCES_KEPT = 5_000
AUCTIONS_KEPT = 8
RECORDS_KEPT = 100


def page_routers() -> list[APIRouter]:
    return [import_module(f"{pages.__name__}.{each.name}").router for each in iter_modules(pages.__path__)]


def mount_console(app: FastAPI) -> None:
    """Call it after the API's error handlers are in place, since the console shows their answers."""
    app.state.glances, app.state.workings = Memo(GLANCES_KEPT), Memo(AUCTIONS_KEPT)
    app.state.records = Memo(RECORDS_KEPT)
    for router in page_routers():
        app.include_router(router, include_in_schema=False)
    show_missing_pages(app)
