"""Works out a market's fees. Those on the award follow its runs, and that on the meter its settlements."""

from collections.abc import Mapping
from fractions import Fraction

from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.events.auctions import AuctionCleared, Heading

# An entry's amount has 64 bits. No fee may stop an award from being posted.
_MOST_MICROS = 10**18 - 1


def fee_account(market: str) -> str:
    return f"fees:{market}"


def has_award_fees(auction: Heading) -> bool:
    return bool(auction.fee_per_mwh or auction.fee_fixed)


def fees_due(cleared: AuctionCleared) -> dict[str, str]:
    """Gives the fee of each bidder that was awarded anything, as a negative amount."""
    if not has_award_fees(cleared.auction):
        return {}
    per_mwh, fixed = (
        text_micros(each or "0") for each in (cleared.auction.fee_per_mwh, cleared.auction.fee_fixed)
    )
    return {
        name: micros_text(-min(fixed + round(Fraction(per_mwh * awarded_wh, MICRO)), _MOST_MICROS))
        for name, award in cleared.awards.items()
        if (awarded_wh := abs(text_micros(award)))
    }


def metered_fees_due(auction: Heading, metered_mwh: Mapping[str, str] | None) -> dict[str, str]:
    """Gives each participant's fee on its metered energy, as a negative amount."""
    per_mwh = text_micros(auction.fee_per_metered_mwh or "0")
    return {
        name: micros_text(-min(round(Fraction(per_mwh * text_micros(mwh), MICRO)), _MOST_MICROS))
        for name, mwh in (metered_mwh or {}).items()
    }
