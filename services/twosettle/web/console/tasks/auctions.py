"""Opening, amending, cancelling and rerunning auctions."""

import json
from dataclasses import replace

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.registry.auctions import require_auction
from twosettle.registry.days import OpenAuction
from twosettle.reports.auction import auction_detail
from twosettle.runtime.transaction import Transaction
from twosettle.web.api import auction_repairs, auctions
from twosettle.web.console.forms.flow import Data, Link
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.tasks.task import Setup, Task
from twosettle.web.console.tasks.terms import terms_shape

_AUCTION = Link("{auction}", "/auctions/{auction}")
_PERIODS = Shape("rows", "auctions", required=True, parts=(shape_of(OpenAuction).without("terms"),))


def _while_open(tx: Transaction, subject: Data) -> Setup:
    auction = require_auction(tx, subject["auction"])
    now = {"terms": json.loads(auction.terms), "gate": auction.gate and instant_text(auction.gate)}
    return Setup((terms_shape(auction.mechanism),), now)


def _as_sealed(tx: Transaction, subject: Data) -> Setup:
    auction = auction_detail(tx, subject["auction"], None)
    return Setup((terms_shape(auction.mechanism),), {"terms": auction.terms})


def _hidden(tx: Transaction, subject: Data) -> Setup:
    name = require_auction(tx, subject["auction"]).mechanism
    shape, allowed = terms_shape(name), mechanisms.find(name).hidden_fields
    if not allowed:
        raise Refusal("conflict", f"{name} lets no term be hidden")
    return Setup((replace(shape, parts=tuple(part for part in shape.parts if part.name in allowed)),))


TASKS = {
    "open-auction": Task(
        auctions.open_auctions,
        "Open auctions",
        "For periods that no calendar opens. They take the market’s terms.",
        "They are open, except any that a note names.",
        Link("{market}", "/day?market={market}"),
        ("market",),
        lambda tx, subject: Setup((_PERIODS,)),
    ),
    "amend-auction": Task(
        auction_repairs.amend_auction,
        "Amend an auction",
        "Change its terms or move its gate. Bidders see the change and your reason.",
        "The auction is amended.",
        _AUCTION,
        ("auction",),
        _while_open,
    ),
    "derate-line": Task(
        auction_repairs.derate_line,
        "Derate a line",
        "It gets other limits in this auction. Bidders see the change and your reason.",
        "The line is derated.",
        _AUCTION,
        ("auction",),
    ),
    "hide-terms": Task(
        auctions.set_hidden_terms,
        "Set hidden terms",
        "Nobody can read them until the gate, where they join the others.",
        "The hidden terms are set.",
        _AUCTION,
        ("auction",),
        _hidden,
    ),
    "rerun-auction": Task(
        auction_repairs.rerun_auction,
        "Rerun an auction",
        "The same sealed book is cleared again under these terms, and the difference is posted.",
        "The auction is run again.",
        _AUCTION,
        ("auction",),
        _as_sealed,
    ),
    "cancel-auction": Task(
        auction_repairs.cancel_auction,
        "Cancel an auction",
        "It becomes void, and what was posted is reversed. Bidders see your reason. A rerun revives it.",
        "The auction is cancelled.",
        _AUCTION,
        ("auction",),
    ),
}
