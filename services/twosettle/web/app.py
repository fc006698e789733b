from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from twosettle.api.access import RateLimit
from twosettle.api.problems import RESPONSES, handle_problems
from twosettle.api.routes import (
    auctions,
    audit,
    explanations,
    health,
    ledger,
    messages,
    metering,
    operations,
    registry,
    statements,
    uploads,
)
from twosettle.wiring import Platform

_ROUTES = (
    registry,
    auctions,
    explanations,
    messages,
    uploads,
    metering,
    ledger,
    statements,
    audit,
    operations,
)


class Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the bodies that are passed on unparsed, which FastAPI does not see."""
        document = super().openapi()
        bodies = [(model, "validation") for model in messages.BODIES]
        _, found = models_json_schema(bodies, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
        document["components"]["schemas"] |= found["$defs"]
        return document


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
    app.state.platform = platform
    app.state.rate_limit = RateLimit(requests_per_second)
    handle_problems(app)
    app.include_router(health.router)
    for module in _ROUTES:
        app.include_router(module.router, prefix="/v1")
    if console:
        from twosettle.console import mount_console

        mount_console(app)
    return app
