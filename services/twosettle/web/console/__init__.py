"""The console: pages drawn on the server, with no script and nothing loaded from another site."""

from fastapi import FastAPI

from twosettle.web.console.memo import Memo
from twosettle.web.console.pages import assets, auction, day, ledger, meters, sign_in, statements, waiting
from twosettle.web.console.routing import show_missing_pages

_PAGES = (assets, sign_in, day, auction, waiting, meters, ledger, statements)
GLANCES_KEPT = 5_000
AUCTIONS_KEPT = 8


def mount_console(app: FastAPI) -> None:
    """Call it after the API's error handlers are in place, since the console shows their answers."""
    app.state.glances, app.state.workings = Memo(GLANCES_KEPT), Memo(AUCTIONS_KEPT)
    for module in _PAGES:
        app.include_router(module.router, include_in_schema=False)
    show_missing_pages(app)
