"""A file of readings, prices, trades, bids or forecasts: how it was read is shown before it is sent."""

from datetime import datetime, timedelta, tzinfo
from typing import Any, NamedTuple

from fastapi import Request, Response

from twosettle.core.model import Model
from twosettle.formats.options import ReadOptions
from twosettle.operations import bid_uploads, uploads
from twosettle.operations.executor.definitions import Submission
from twosettle.operations.executor.items import Curve, Submitted
from twosettle.operations.executor.outcome import Result
from twosettle.operations.markets import list_markets
from twosettle.operations.profiles import list_profiles, save_profile
from twosettle.operations.trades import upload_trades
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.mandates import AGENT_ROLES, require_any_mandate
from twosettle.runtime.store import Store
from twosettle.views.charts import Chart, Line
from twosettle.views.days import common_zone
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.attached import with_file
from twosettle.web.console.forms.flow import AnyOperation, Data, Flow, Link, Shown, run
from twosettle.web.console.forms.posting import Fields, PostedFile
from twosettle.web.console.forms.questions import SAVE_AS
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import Shape, choice, shape_of
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import BidderOrAgent, Feeder
from twosettle.web.console.trading import GATES, replacements_shown

router = page_router()
ROWS_SHOWN = 24
_TICKS = 4
_SAVE = Shape("text", SAVE_AS, "A name under which to keep these options, and your answers, for next time.")
_USUAL = ("file", "market", "day", "profile", "timezone", "unit", "version")


_USUAL_FOR = {"reading": ("meter",), "price": ("kind",), "trade": ("party", "counterparty")}


class Kind(NamedTuple):
    noun: str
    submission: Submission[Any]
    about: str
    back: Link = Link("Meters", "/meters")


_KINDS = {
    "readings": Kind(
        "reading",
        uploads.upload_readings,
        "A table, a workbook or a standard meter file. Sending it twice changes nothing.",
    ),
    "prices": Kind(
        "price",
        uploads.upload_prices,
        "One market’s prices, per MWh. Give the kind of any that are not real-time.",
    ),
    "trades": Kind(
        "trade",
        upload_trades,
        "A portfolio’s trades, such as an exchange’s confirmations. Sending it twice changes nothing.",
        Link("Markets", "/markets"),
    ),
    "bids": Kind(
        "bid",
        bid_uploads.upload_bids,
        "A table with a row for each block, such as `start,mwh,value,shortfall_cost`, or JSON.",
        GATES,
    ),
    "forecasts": Kind(
        "forecast",
        bid_uploads.upload_forecasts,
        "A table with a row for each period and a column for each quantile, such as `P10 (MWh)`.",
        GATES,
    ),
}


def _chart(curves: list[Curve], zone: tzinfo) -> Chart | None:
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
    ticks = [(hours(each), each.astimezone(zone).strftime(style)) for each in moments]
    return Chart(
        "The values that were read",
        lines,
        f"{zone}, from {first.astimezone(zone):%Y-%m-%d}",
        curves[0].unit,
        ticks,
    )


def _shape(store: Store, key: Key, kind: Kind) -> Shape:
    model = kind.submission.request
    shape = shape_of(model).without("filename", "content").having(Shape("file", "file", required=True), _SAVE)
    profiles = [(name, name) for name in (*(each.name for each in list_profiles(store, key)), "none")]
    help = "The options for one provider’s layout. A file that is recognised needs none."
    shape = shape.having(choice("profile", profiles, required=False, help=help))
    if key.role != "operator":
        shape = shape.without("overrule")
    if "market" in model.model_fields:
        markets = [(each.id, each.id) for each in list_markets(store, key)]
        shape = shape.having(choice("market", markets, required=model.model_fields["market"].is_required()))
    return shape.folding(*_USUAL, *_USUAL_FOR.get(kind.noun, ()))


def _saving_profile(data: Data, header: str | None) -> tuple[AnyOperation, Model] | None:
    if _SAVE.name not in data:
        return None
    names = {field.alias or name for name, field in ReadOptions.model_fields.items()}
    options = {name: value for name, value in data.items() if name in names}
    order = {"name": data[_SAVE.name], "options": options, "signature": header}
    return save_profile, save_profile.request.parse(order)


def upload_shown(store: Store, noun: str, filename: str, result: Result[Submitted]) -> Shown:
    """Shows how a file was read, and what becomes of its items."""
    with store.read() as tx:
        zone = common_zone(tx)
    answer = result.answer
    rows = [] if answer.replacements else answer.items[:ROWS_SHOWN]
    found: dict[str, Any] = {
        "answer": answer,
        "is_sent": not result.outcome.dry_run,
        "name": filename,
        "noun": noun,
        "rows": rows,
        "columns": list(dict.fromkeys(name for row in rows for name in row)),
        "chart": _chart(answer.curves, zone),
        "replacements": replacements_shown(store, noun, answer) if answer.replacements else None,
    }
    return Shown("upload", found)


def _upload(platform: Platform, key: Key, request: Request, kind: Kind, fields: Fields | None) -> Response:
    store = platform.store
    with store.read() as tx:
        zone = common_zone(tx)

    def order(data: Data) -> Data:
        return with_file({name: value for name, value in data.items() if name != _SAVE.name})

    def shown(data: Data, result: Result[Submitted]) -> Shown:
        return upload_shown(store, kind.noun, data["file"].name, result)

    shape = _shape(store, key, kind)
    flow = Flow(
        f"Upload {kind.noun}s",
        kind.about,
        Link("Mandates", "/mandates") if kind.back is GATES and key.role in AGENT_ROLES else kind.back,
        shape,
        kind.submission,
        order,
        shown,
        initial=read_fields(shape.without("file"), request.query_params),
        besides=_saving_profile,
        zone=zone,
        verb=f"Send the {kind.noun}s",
        section="Bids" if kind.back is GATES else "Meters",
    )
    return run(platform, key, request, flow, fields)


@router.api_route("/upload/readings", methods=FORM)
@router.api_route("/upload/prices", methods=FORM)
@router.api_route("/upload/trades", methods=FORM)
def upload_measured(platform: ThePlatform, key: Feeder, request: Request, fields: PostedFile) -> Response:
    return _upload(platform, key, request, _KINDS[request.url.path.rpartition("/")[2]], fields)


@router.api_route("/upload/bids", methods=FORM)
@router.api_route("/upload/forecasts", methods=FORM)
def upload_offered(
    platform: ThePlatform, key: BidderOrAgent, request: Request, fields: PostedFile
) -> Response:
    with platform.store.read() as tx:
        require_any_mandate(tx, key)
    return _upload(platform, key, request, _KINDS[request.url.path.rpartition("/")[2]], fields)
