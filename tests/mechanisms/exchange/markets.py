"""Seeded synthetic books for the exchange."""

from random import Random

from twosettle.cases import answer, read_case

JOINS = [{"ensemble": True}, {"correlation": 1}, {"correlation": 0}, {"correlation": 0.6}]


def _forecast(chance, figure, members):
    if members:
        return {"kind": "samples", "mwh": [figure(0, 10) for _ in range(members)]}
    weights = [figure(1, 4) for _ in range(chance.randint(1, 3))]
    mwh = [figure(0, 10) for _ in weights]
    return {"kind": "discrete", "mwh": mwh, "probability": [each / sum(weights) for each in weights]}


def random_case(seed, pricing, join, *, plants=None, buyers=None, members=5, tied=False, network=False):
    """With `tied`, all figures are small whole numbers, so that ties are everywhere."""
    chance = Random(seed)

    def figure(low, high):
        return chance.randint(low, min(high, low + 5)) if tied else round(chance.uniform(low, high), 4)

    def block():
        value = figure(0, 90)
        return {"mwh": figure(1, 6), "value": value, "shortfall_cost": round(figure(0, 200) - value, 4)}

    def offers(most):
        return [{"mwh": figure(1, 4), "price": figure(0, most)} for _ in range(chance.randint(1, 2))]

    size = members if join.get("ensemble") else 0
    bids = [
        {"participant": f"plant-{n}", "capacity_mwh": 10, "forecast": _forecast(chance, figure, size)}
        for n in range(chance.randint(0, 3) if plants is None else plants)
    ]
    meter = {bid["participant"]: round(chance.uniform(0, 10), 6) for bid in bids}
    for n in range(buyers or chance.randint(1, 5)):
        bids.append({"participant": f"buyer-{n}", "blocks": [block() for _ in range(chance.randint(1, 3))]})
    bids += [{"participant": f"firm-{n}", "firm": offers(70)} for n in range(chance.randint(0, 2))]
    bids += [{"participant": f"backup-{n}", "backup": offers(150)} for n in range(chance.randint(0, 2))]
    terms = {"mechanism": "random-power-exchange", "pricing": pricing} | join
    if network:
        lines = [{"from": a, "to": b, "reactance": chance.uniform(0.05, 0.3)} for a, b in ("ab", "bc", "ac")]
        lines.append({"from": "c", "to": "d"})
        terms["network"] = {"lines": [line | {"limit_mw": figure(1, 5)} for line in lines]}
        bids = [bid | {"node": chance.choice("abcd")} for bid in bids]
    return {"auction": terms, "bids": bids, "meter": meter}


def answered(case, **changed):
    return answer(read_case(case | changed))
