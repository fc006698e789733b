from typing import NamedTuple

from fastapi import Request, Response

from twosettle import mechanisms
from twosettle.core.model import Model, Name
from twosettle.core.money import text_micros
from twosettle.events.fields import Id, LongId
from twosettle.operations.auctions import explain_award
from twosettle.operations.oversight import show_proof
from twosettle.operations.roles import viewer
from twosettle.registry.markets import require_market
from twosettle.registry.participants import find_participants, show_participant
from twosettle.runtime.transaction import Transaction
from twosettle.views.auction import AuctionDetail, Share, StoredBid, auction_detail, stored_bids
from twosettle.views.days import zone_of
from twosettle.views.glance import Glance, find_glance
from twosettle.views.live import told_by_participant
from twosettle.views.outlook import Outlook
from twosettle.views.warnings import gate_warnings
from twosettle.web.access import ThePlatform
from twosettle.web.console.day_chart import slots_of
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.network import network_view
from twosettle.web.console.paging import Paged, PageNumber, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router, redirect
from twosettle.web.console.session import Member
from twosettle.web.console.trading import sent_by
from twosettle.web.console.workings import Curve, Workings, other_side, outlook_chart, work_out

router = page_router()
PLACES_ON_PAGE = 20
_UNSEALED = ("open", "closed")


class AuctionQuery(Model):
    find: Name | None = None
    page: PageNumber = 1
    queue_page: PageNumber = 1
    node_page: PageNumber = 1
    period: PageNumber = 1


class ExplanationQuery(Model):
    what_if: bool = False


class BookRow(NamedTuple):
    participant: str
    name: str | None
    bid: StoredBid | None
    share: Share | None


def _bidders(tx: Transaction, auction: AuctionDetail, own: str | None) -> list[str]:
    """Lists the bidders that the viewer may see, the largest award first."""
    if shares := auction.participants:
        return sorted(shares, key=lambda name: (-text_micros(shares[name].award), name))
    if own is None and auction.state in _UNSEALED:
        return []
    return [each.participant for each in stored_bids(tx, auction.id, own) if each.standing]


def _standing_bid(tx: Transaction, auction: str, participant: str) -> StoredBid | None:
    return next((each for each in stored_bids(tx, auction, participant) if each.standing), None)


def _book_rows(tx: Transaction, auction: AuctionDetail, bidders: Paged[str]) -> list[BookRow]:
    registered = find_participants(tx, bidders.rows)
    return [
        BookRow(
            each, registered[each].name, _standing_bid(tx, auction.id, each), auction.participants.get(each)
        )
        for each in bidders.rows
    ]


def _curves(
    outlook: Outlook, auction: AuctionDetail, book: list[BookRow], glance: Glance, own: str | None
) -> list[Curve]:
    if own == auction.auctioneer and outlook.real_time:
        return [Curve(auction.auctioneer, glance.day_ahead, other_side(outlook))]
    return [
        Curve(row.participant, row.share.day_ahead, outlook.real_time[row.participant])
        for row in book
        if row.share and row.participant in outlook.real_time
    ]


@router.get("/auctions/{auction_id}")
def show_auction_page(platform: ThePlatform, key: Member, request: Request, auction_id: LongId) -> Response:
    wanted, own = query_of(request, AuctionQuery), viewer(key)
    with platform.store.read() as tx:
        auction = auction_detail(tx, auction_id, own)
        if auction.mechanism in mechanisms.PORTFOLIOS:
            return redirect(f"/portfolios/{auction.market}/periods/{auction.id}")
        node = show_participant(tx, own).node if own else None
        glance, market = find_glance(tx, auction, own, node), require_market(tx, auction.market)
        is_watched = own is None and auction.state == "open"
        warnings = [each for each in gate_warnings(tx) if each.auction == auction.id] if is_watched else []
        slots = list(slots_of(auction, glance))
        place = min(wanted.period, len(slots)) - 1
        network = network_view(tx, auction, place)
        everyone, sought = _bidders(tx, auction, own), (wanted.find or "").casefold()
        bidders = paged([name for name in everyone if sought in name.casefold()], wanted.page)
        book, told = _book_rows(tx, auction, bidders), told_by_participant(tx, auction.id, own)
    places, outlook = Workings([], None)
    if glance.award is not None:
        version = (auction.id, auction.run, auction.state, auction.settlement_version)
        places, outlook = request.app.state.workings.get(version, lambda: work_out(platform.store, auction))
    curves = _curves(outlook, auction, book, glance, own) if outlook and glance.shows_workings else []
    seen = [place for place in places if own in (None, place.served.participant)]
    return page(
        request,
        "auction",
        auction=auction,
        guide=mechanisms.find(auction.mechanism).guide,
        glance=glance,
        zone=zone_of(market),
        own=own,
        sent=sent_by(key, market, auction.terms, auction.auctioneer),
        can_hide=bool(mechanisms.find(auction.mechanism).hidden_fields),
        warnings=warnings,
        slots=slots,
        slot=slots[place],
        network=network,
        node=node,
        nodes=paged(network.prices if network else [], wanted.node_page, PLACES_ON_PAGE),
        is_secret=own is None and auction.state in _UNSEALED,
        bid_count=len(everyone),
        bidders=bidders,
        book=book,
        told=told,
        places=paged(seen, wanted.queue_page, PLACES_ON_PAGE),
        outlook=outlook,
        curves=curves,
        chart=outlook_chart(outlook, curves, auction) if outlook and curves else None,
    )


@router.get("/auctions/{auction}/explanations/{participant}")
def show_explanation(
    platform: ThePlatform, key: Member, request: Request, auction: LongId, participant: LongId
) -> Response:
    what_if = query_of(request, ExplanationQuery).what_if
    found = explain_award(platform.store, key, auction=auction, participant=participant, what_if=what_if)
    with platform.store.read() as tx:
        zone = zone_of(require_market(tx, found.auction.market))
        registered = find_participants(tx, [participant]).get(participant)
        # There is an award only once the book is sealed.
        bid = _standing_bid(tx, auction, participant) if found.award is not None else None
    return page(request, "explanation", found=found, zone=zone, bid=bid, name=registered and registered.name)


@router.get("/auctions/{auction}/proofs/{participant}")
def send_proof(platform: ThePlatform, key: Member, auction: LongId, participant: Id) -> Response:
    proof = show_proof(platform.store, key, auction=auction, participant=participant)
    name = {
        "Content-Disposition": f'attachment; filename="{auction.replace(":", "_")}.{participant}.proof.json"'
    }
    return Response(proof.model_dump_json(), media_type="application/json", headers=name)
