"""The one app that serves the API and the console."""

from typing import Any

from fastapi import FastAPI

from twosettle.processors.wiring import Platform
from twosettle.web.access import RateLimit
from twosettle.web.api import events, health
from twosettle.web.api.openapi import describe_routes
from twosettle.web.api.routes import PREFIX, add_routes
from twosettle.web.console import mount_console
from twosettle.web.problems import RESPONSES, handle_problems


class Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            self.openapi_schema = describe_routes(super().openapi())
        return self.openapi_schema


def create_app(platform: Platform | None, requests_per_second: float = 1e9) -> FastAPI:
    """Builds the API and the console. Without a platform, the app can only describe itself."""
    # No /docs: that page loads its scripts from another site.
    app = Api(
        title="twosettle",
        version="1",
        docs_url=None,
        redoc_url=None,
        responses=RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.platform = platform
    app.state.rate_limit = RateLimit(requests_per_second)
    handle_problems(app)
    add_routes(app)
    app.include_router(events.router, prefix=PREFIX)
    app.include_router(health.router)
    mount_console(app)
    return app
