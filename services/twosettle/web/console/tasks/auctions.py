"""Opening, closing, amending, cancelling and rerunning auctions."""

import json
from dataclasses import replace
from datetime import tzinfo

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.operations import amendments, auctions, reruns
from twosettle.registry.auctions import require_auction
from twosettle.registry.markets import require_market
from twosettle.registry.opening import OpenAuction
from twosettle.runtime.transaction import Transaction
from twosettle.views.auction import auction_detail
from twosettle.views.days import zone_of
from twosettle.web.console.forms.flow import Data, Link
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.tasks.task import Setup, Task
from twosettle.web.console.tasks.terms import terms_shape

_AUCTION, _DAY = Link("{auction}", "/auctions/{auction}"), Link("Day", "/day")
_PERIODS = Shape("rows", "auctions", required=True, parts=(shape_of(OpenAuction).without("terms"),))


def _zone(tx: Transaction, market: str) -> tzinfo:
    return zone_of(require_market(tx, market))


def _while_open(tx: Transaction, subject: Data) -> Setup:
    """Several auctions start from the values of the first."""
    auction = require_auction(tx, subject.get("auction") or subject["auctions"][0])
    start = {"terms": json.loads(auction.terms), "gate": auction.gate and instant_text(auction.gate)}
    return Setup((terms_shape(auction.mechanism),), start, _zone(tx, auction.market))


def _from_market(tx: Transaction, subject: Data) -> Setup:
    market = require_market(tx, subject["market"])
    return Setup((terms_shape(market.mechanism),), {"terms": market.terms}, zone_of(market))


def _keeping_a_gate(data: Data) -> Data:
    if "gate" in data and data["gate"] is None:
        raise Refusal("invalid_field", "a gate can be moved, but not taken away: give a time", "gate")
    return data


def _as_sealed(tx: Transaction, subject: Data) -> Setup:
    auction = auction_detail(tx, subject["auction"], None)
    return Setup((terms_shape(auction.mechanism),), {"terms": auction.terms}, _zone(tx, auction.market))


def _hidden(tx: Transaction, subject: Data) -> Setup:
    name = require_auction(tx, subject["auction"]).mechanism
    shape, allowed = terms_shape(name), mechanisms.find(name).hidden_fields
    if not allowed:
        raise Refusal("conflict", f"{name} lets no term be hidden")
    return Setup((replace(shape, parts=tuple(part for part in shape.parts if part.name in allowed)),))


TASKS = {
    "open-days": Task(
        auctions.open_days,
        "Open days",
        "Every period of days that no calendar opens, such as past ones. They take the market’s terms.",
        Link("{market}", "/day?market={market}"),
        ("market",),
        lambda tx, subject: Setup(zone=_zone(tx, subject["market"])),
        fixed={"terms": {}},
    ),
    "open-auction": Task(
        auctions.open_auctions,
        "Open auctions",
        "For periods that no calendar opens. They take the market’s terms.",
        Link("{market}", "/day?market={market}"),
        ("market",),
        lambda tx, subject: Setup((_PERIODS,), zone=_zone(tx, subject["market"])),
    ),
    "close-gates": Task(
        auctions.close_gates,
        "Close gates",
        "Later bids are refused, and the books are cleared. This cannot be undone.",
        _DAY,
        ("auctions",),
    ),
    "close-days": Task(
        auctions.close_days,
        "Close days",
        "The gates of all their auctions close, and the books are cleared. This cannot be undone.",
        Link("{market}", "/day?market={market}"),
        ("market",),
    ),
    "amend-days": Task(
        amendments.amend_days,
        "Amend days",
        "The form starts from the market’s terms. What you change in it, changes in each open auction.",
        Link("{market}", "/day?market={market}"),
        ("market",),
        _from_market,
        shown="amended",
    ),
    "amend-auction": Task(
        amendments.amend_auction,
        "Amend an auction",
        "Change its terms or move its gate. Bidders see the change and your reason.",
        _AUCTION,
        ("auction",),
        _while_open,
        order=_keeping_a_gate,
        shown="amended",
    ),
    "amend-auctions": Task(
        amendments.amend_auctions,
        "Amend several auctions",
        "The form starts from the first of them. What you change in it, changes in all.",
        Link("Waiting", "/waiting"),
        ("auctions",),
        _while_open,
        order=_keeping_a_gate,
        shown="amended",
    ),
    "derate-line": Task(
        amendments.derate_line,
        "Derate a line",
        "It gets other limits in this auction. Bidders see the change and your reason.",
        _AUCTION,
        ("auction",),
        shown="amended",
    ),
    "hide-terms": Task(
        auctions.set_hidden_terms,
        "Set hidden terms",
        "Nobody can read them until the gate, where they join the others.",
        _AUCTION,
        ("auction",),
        _hidden,
    ),
    "rerun-auction": Task(
        reruns.rerun_auction,
        "Rerun an auction",
        "The same sealed book is cleared again under these terms, and the difference is posted.",
        _AUCTION,
        ("auction",),
        _as_sealed,
        shown="rerun",
    ),
    "cancel-auction": Task(
        reruns.cancel_auction,
        "Cancel an auction",
        "It becomes void, and what was posted is reversed. Bidders see your reason. A rerun revives it.",
        _AUCTION,
        ("auction",),
    ),
}
