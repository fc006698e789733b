"""A portfolio's period in fractions, one account at a time. It shares no code with the mechanism."""

from fractions import Fraction


def exact(number):
    return Fraction(str(number))


def contract_price(contract, spot):
    price = exact(contract.get("fixed", 0)) + exact(contract.get("spot_factor", 0)) * spot
    if "floor" in contract:
        price = max(price, exact(contract["floor"]))
    if "cap" in contract:
        price = min(price, exact(contract["cap"]))
    return price


def all_trades(case):
    """Each as (part, seller, buyer, mwh, price)."""
    for trade in case.get("trades", ()):
        yield "day_ahead", trade["seller"], trade["buyer"], exact(trade["mwh"]), exact(trade["price"])
    for contract in case["auction"].get("contracts", ()):
        sells, member, other = contract["side"] == "sell", contract["member"], contract.get("counterparty")
        sides = (member, other or "house") if sells else (other or "house", member)
        price = contract_price(contract, exact(case["prices"]["spot"]))
        if "mw" in contract:
            yield "day_ahead", *sides, exact(contract["mw"]) * exact(case["auction"].get("hours", 1)), price
        else:
            flow = exact(case["meter"][member]) * (1 if sells else -1)
            yield "real_time", *sides, exact(contract["share"]) * max(flow, 0), price


def solve(case):
    """Each account's imbalance_mwh, day_ahead and real_time."""
    trades, meter = list(all_trades(case)), case["meter"]
    prices = {name: exact(price) for name, price in case["prices"].items()}

    def net_sales(name, value, parts=("day_ahead", "real_time")):
        chosen = [trade for trade in trades if trade[0] in parts]
        sold = sum(value(mwh, price) for _, seller, _, mwh, price in chosen if seller == name)
        return sold - sum(value(mwh, price) for _, _, buyer, mwh, price in chosen if buyer == name)

    def price_for(mwh):
        return prices["long" if mwh > 0 else "short" if mwh < 0 else "spot"]

    rows = {}
    for name in {*meter, "house", "outside:grid", *(name for trade in trades for name in trade[1:3])}:
        rows[name] = {
            part: net_sales(name, lambda mwh, price: mwh * price, [part])
            for part in ("day_ahead", "real_time")
        }
        rows[name]["imbalance_mwh"] = None
        if not name.startswith("outside:"):
            rows[name]["imbalance_mwh"] = exact(meter.get(name, 0)) - net_sales(name, lambda mwh, _: mwh)
    net = round(sum(rows[name]["imbalance_mwh"] for name in [*meter, "house"]), 6)
    rows["house"]["real_time"] += net * price_for(net)
    rows["outside:grid"]["real_time"] -= net * price_for(net)
    for name in meter:
        mwh = rows[name]["imbalance_mwh"]
        amount = mwh * price_for(mwh if case["auction"].get("imbalance") == "own" else net)
        rows[name]["real_time"] += amount
        rows["house"]["real_time"] -= amount
    return rows


def random_case(draw):
    """Figures are often round, so that imbalances and the net are often exactly 0."""
    places = draw.choice([0, 0, 1, 3, 7])

    def number(low, high):
        return round(draw.uniform(low, high), places)

    members = [f"m{n}" for n in range(draw.randint(1, 5))]
    accounts = [*members, "house", "outside:exchange", "outside:broker"]
    contracts = []
    for member in draw.choices(members, k=draw.randint(0, 5)):
        contract = {"member": member, "side": draw.choice(["sell", "buy"])}
        contract |= draw.choice([{"mw": number(0, 3)}, {"share": draw.choice([1, 0.5, 1 / 3, number(0, 1)])}])
        optional = {"fixed": number(-20, 60), "spot_factor": draw.choice([1, 0.9, -1])}
        optional |= {"floor": number(-10, 40), "cap": number(40, 90)}
        optional["counterparty"] = draw.choice([name for name in accounts if name != member])
        contracts.append(contract | {name: value for name, value in optional.items() if draw.random() < 0.5})
    terms = {"hours": draw.choice([1, 0.25, 1 / 12]), "imbalance": draw.choice(["shared", "own"])}
    return {
        "auction": {"mechanism": "portfolio", "contracts": contracts, **terms},
        "trades": [
            {"seller": seller, "buyer": buyer, "mwh": number(0, 3), "price": number(-30, 150)}
            for seller, buyer in (draw.sample(accounts, 2) for _ in range(draw.randint(0, 6)))
        ],
        "meter": {name: number(-2, 3) for name in members},
        "prices": {name: number(-50, 300) for name in ("spot", "short", "long")},
    }
