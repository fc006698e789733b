"""The one app that serves the API and the console."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from twosettle.processors.wiring import Platform
from twosettle.web.access import RateLimit
from twosettle.web.api import messages
from twosettle.web.api.routing import add_routes
from twosettle.web.problems import RESPONSES, handle_problems


class Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the bodies that are passed on unparsed, which FastAPI does not see."""
        document = super().openapi()
        bodies = [(model, "validation") for model in messages.BODIES]
        _, found = models_json_schema(bodies, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
        document["components"]["schemas"] |= found["$defs"]
        return document


def give_platform(app: FastAPI, platform: Platform | None, requests_per_second: float = 1e9) -> None:
    app.state.platform = platform
    app.state.rate_limit = RateLimit(requests_per_second)


def create_app(
    platform: Platform | None, requests_per_second: float = 1e9, *, console: bool = True
) -> FastAPI:
    """Without a platform, the app can only describe itself."""
    # No /docs: that page loads its scripts from another site.
    app = Api(
        title="twosettle",
        version="1",
        docs_url=None,
        redoc_url=None,
        responses=RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    give_platform(app, platform, requests_per_second)
    handle_problems(app)
    add_routes(app)
    if console:
        from twosettle.web.console import mount_console  # Commands have no use for its templates.

        mount_console(app)
    return app
