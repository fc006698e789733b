"""A file of readings, prices, bids or forecasts: how it was understood is shown before anything is sent."""

from collections.abc import Awaitable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from fastapi import Request, Response

from twosettle.errors import Refusal
from twosettle.formats import ReadOptions
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.profiles import SaveProfile
from twosettle.reports.charts import Chart, Line
from twosettle.web import uploading
from twosettle.web.access import ThePlatform
from twosettle.web.api.profiles import save_profile
from twosettle.web.api.registry import list_markets
from twosettle.web.console.forms.flow import Data, Flow, Link, Shown, run
from twosettle.web.console.forms.posting import Fields, PostedFile
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import Shape, choice, shape_of
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Bidder, Feeder
from twosettle.web.console.trading import GATES
from twosettle.web.previews import Curve

router = page_router()
ROWS_SHOWN = 24
_TICKS = 4
_SAVE = Shape("text", "save_as_profile", "A name under which to keep these options for next time.")
_USUAL = ("file", "market", "profile", "timezone", "unit", "version")


class Kind(NamedTuple):
    noun: str
    model: type[uploading.FileUpload]
    about: str
    back: Link = Link("Meters", "/meters")


_KINDS = {
    "readings": Kind(
        "reading",
        uploading.Upload,
        "A table, a workbook or a standard meter file. Sending it twice changes nothing.",
    ),
    "prices": Kind("price", uploading.PriceUpload, "One market’s real-time prices, per MWh."),
    "bids": Kind(
        "bid",
        uploading.BidUpload,
        "A table with a row for each block, such as `start,mwh,value,shortfall_cost`, or JSON.",
        GATES,
    ),
    "forecasts": Kind(
        "forecast",
        uploading.ForecastUpload,
        "A table with a row for each period and a column for each quantile, such as `P10 (MWh)`.",
        GATES,
    ),
}


def _chart(curves: list[Curve]) -> Chart | None:
    points = [point for curve in curves for point in curve.points]
    if not points:
        return None
    first, last = min(each.start for each in points), max(each.end for each in points)

    def hours(moment: datetime) -> float:
        return (moment - first) / timedelta(hours=1)

    lines = [
        Line.steps(
            curve.name, [(hours(each.start), hours(each.end), each.value) for each in curve.points], colour
        )
        for colour, curve in enumerate(curves)
    ]
    style = "%H:%M" if hours(last) <= 24 else "%d %b %H:%M" if hours(last) <= 96 else "%d %b %Y"
    moments = [first + (last - first) * step / _TICKS for step in range(_TICKS + 1)]
    ticks = [(hours(each), each.strftime(style)) for each in moments]
    return Chart("The values that were read", lines, f"UTC, from {first:%Y-%m-%d}", curves[0].unit, ticks)


def _shape(platform: Platform, key: Key, kind: Kind) -> Shape:
    shape = shape_of(kind.model).without("filename", "preview").having(Shape("file", "file", required=True))
    profiles = [(name, name) for name in uploading.profile_names(platform, key)]
    help = "The options for one provider’s layout. A file that is recognised needs none."
    shape = shape.having(choice("profile", profiles, required=False, help=help))
    shape = shape.having(_SAVE)
    if key.role != "operator":
        shape = shape.without("overrule")
    if "market" in kind.model.model_fields:
        shape = shape.having(choice("market", [(each.id, each.id) for each in list_markets(platform, key)]))
    return shape.folding(*_USUAL, *["meter"] * (kind.noun == "reading"))


def _save_profile(platform: Platform, key: Key, data: Data) -> None:
    names = {field.alias or name for name, field in ReadOptions.model_fields.items()}
    try:
        options = {name: value for name, value in data.items() if name in names}
        save_profile(platform, key, data[_SAVE.name], SaveProfile.parse({"options": options}))
    except Refusal as refusal:
        raise Refusal(refusal.code, str(refusal), _SAVE.name) from None


def _upload(platform: Platform, key: Key, request: Request, kind: Kind, fields: Fields | None) -> Response:
    def prepare(data: Data) -> uploading.Prepared:
        options = dict(data)
        options.pop(_SAVE.name, None)
        if (file := options.pop("file", None)) is None:
            raise Refusal("missing_field", "choose a file", "file")
        return uploading.read_upload(platform, key, file, kind.model.parse(options))

    async def sent(prepared: uploading.Prepared) -> Shown:
        return Shown("summary", await uploading.send_items(platform, key, prepared.field, prepared.items))

    def send(data: Data) -> Awaitable[Shown]:
        prepared = prepare(data)
        if _SAVE.name in data:
            _save_profile(platform, key, data)
        return sent(prepared)

    def preview(data: Data) -> Shown:
        read = prepare(data).preview()
        rows = read.items[:ROWS_SHOWN]
        found: dict[str, Any] = {"uploaded": read, "name": data["file"].name, "noun": kind.noun, "rows": rows}
        columns = list(dict.fromkeys(name for row in rows for name in row))
        return Shown("upload", found | {"columns": columns, "chart": _chart(read.curves)})

    shape = _shape(platform, key, kind)
    flow = Flow(
        f"Upload {kind.noun}s",
        kind.about,
        kind.back,
        shape,
        preview,
        send,
        read_fields(shape.without("file"), request.query_params),
        verb=f"Send the {kind.noun}s",
        section="Bids" if kind.back is GATES else "Meters",
    )
    return run(request, flow, fields)


@router.api_route("/upload/readings", methods=FORM)
@router.api_route("/upload/prices", methods=FORM)
def upload_measured(platform: ThePlatform, key: Feeder, request: Request, fields: PostedFile) -> Response:
    return _upload(platform, key, request, _KINDS[request.url.path.rpartition("/")[2]], fields)


@router.api_route("/upload/bids", methods=FORM)
@router.api_route("/upload/forecasts", methods=FORM)
def upload_offered(platform: ThePlatform, key: Bidder, request: Request, fields: PostedFile) -> Response:
    return _upload(platform, key, request, _KINDS[request.url.path.rpartition("/")[2]], fields)
