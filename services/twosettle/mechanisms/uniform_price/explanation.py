"""Why one bid got its award, and the lines of its two payments."""

from fractions import Fraction

from twosettle.core.money import exact
from twosettle.mechanisms.interface import Actuals, Json, Line
from twosettle.mechanisms.uniform_price.bids import UniformBid, whole_wh
from twosettle.mechanisms.uniform_price.crossing import Trades
from twosettle.mechanisms.uniform_price.deviations import metered, real_time_price


def story(bid: UniformBid, award: Fraction, price: float | None, trades: Trades) -> str:
    if price is None:
        if trades.report["price"] is None:
            return "Nothing traded: no buyer's price reached a seller's" + (
                "." if bid.node is None else " where the lines could carry the energy."
            )
        return f"Nothing traded at {bid.node}, or within reach of it, so it has no price."
    start = "The curves cross at" if bid.node is None else f"The price at {bid.node} is"
    return f"{start} {price:.15g}, where this bid {_verb(bid)} {float(award):.12g} MWh."


def congestion(parts: list[tuple[str, float]], binding: list[Json]) -> str:
    if not binding:
        return ""
    causes = ", ".join(f"{price:+.6g} for {cause}" for cause, price in parts).removeprefix("+")
    none = ", and nothing for congestion" if len(parts) < 2 else ""
    return f" The price here is {causes}{none}. {full_lines(binding)}"


def full_lines(binding: list[Json]) -> str:
    """Name the lines that are at a limit, the dearest first."""
    names = list(
        dict.fromkeys(line["line"] for line in sorted(binding, key=lambda line: -line["shadow_price"]))
    )
    others = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return f"Lines that bind: {', '.join(names[:10])}{others}."


def day_ahead_lines(bid: UniformBid, award: Fraction, price: float) -> list[Line]:
    better = [block for block in bid.blocks if bid.sign * block.price < bid.sign * price]
    whole = sum((exact(whole_wh(block.mwh)) for block in better), Fraction(0))
    parts = {"in blocks accepted whole": whole, "as a share of the blocks at that price": award - whole}
    return [
        Line(f"{float(mwh):.12g} MWh {_verb(bid)} at {price:.15g}, {how}", bid.sign * mwh * exact(price))
        for how, mwh in parts.items()
        if mwh
    ]


def lines_by_cause(
    bid: UniformBid, award: Fraction, price: float, parts: list[tuple[str, float]]
) -> list[Line]:
    """Return a line for each part of the price. The first takes up the rounding, so they add up exactly."""
    rates = [exact(round(rate, 9)) for _, rate in parts[1:]]
    rates.insert(0, exact(price) - sum(rates))
    return [
        Line(
            f"{float(award):.12g} MWh {_verb(bid)}, at {float(rate):.9g} for {cause}", bid.sign * award * rate
        )
        for (cause, _), rate in zip(parts, rates, strict=True)
        if award
    ]


def real_time_lines(bid: UniformBid, award: Fraction, actuals: Actuals) -> list[Line]:
    if not award and bid.participant not in actuals.meter:
        return []
    mwh, price = metered(actuals, bid.participant), real_time_price(actuals, bid.node)
    at = f"at the real-time price of {float(price):.15g}"
    return [
        Line(f"{float(mwh):.12g} MWh metered, {at}", bid.sign * price * mwh),
        Line(f"Less {float(award):.12g} MWh {_verb(bid)} day-ahead, {at}", -bid.sign * price * award),
    ]


def _verb(bid: UniformBid) -> str:
    return "sold" if bid.side == "sell" else "bought"
