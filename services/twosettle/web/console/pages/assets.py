from fastapi import Response

from twosettle.web.console.rendering import static_text, stylesheet
from twosettle.web.console.routing import page_router

router = page_router()
# The stylesheet's address holds its digest, so a new release is fetched at once.
_KEPT = {"Cache-Control": "public, max-age=86400"}


@router.get("/static/console.css")
def send_stylesheet() -> Response:
    return Response(stylesheet(), media_type="text/css", headers=_KEPT)


@router.get("/static/icon.svg")
def send_icon() -> Response:
    return Response(static_text("icon.svg"), media_type="image/svg+xml", headers=_KEPT)
