"""Seeded reserve markets, and their answers by trying every award. Shares no code with the mechanism."""

import hashlib
import random
from itertools import chain, combinations, product

import numpy as np
from scipy.optimize import linprog

from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.reserve import RESERVE

SWISS = [["secondary"], ["secondary", "up"], ["secondary", "down"]]
RING = [["a", "b"], ["b", "c"], ["a", "c"]]


def bid(participant, *offers, product="up"):
    rows = [{"product": product, "mw": mw, "cost": cost, **dict(*more)} for mw, cost, *more in offers]
    return {"participant": participant, "offers": rows}


def terms(mw, pricing="vcg", **more):
    requirements = [{"products": ["up"], "mw": mw}]
    return {"pricing": pricing, "shortage_price": 1000, "requirements": requirements, **more}


def book(terms, bids, auction="test"):
    return read_book(RESERVE, auction, terms, bids)


def clear(terms, bids, auction="test"):
    return RESERVE.clear(book(terms, bids, auction))


def market(seed, counted=(["up"],), unit=1, divisible=0.0, groups=(None,), ties=False, bidders=5, lower=0):
    """`ties` draws costs from so few values, zero among them, that many awards cost the same.

    `lower` is taken off each offer's price, which makes some negative.
    """
    draw = random.Random(seed)
    products = sorted({name for names in counted for name in names})

    def mw(low, high):
        return round(draw.randint(low, high) * unit, 9)

    def price():
        return draw.choice([0, 1, 1, 2]) if ties else draw.uniform(5, 40)

    def offer():
        size = draw.randint(1, 6)
        row = {"product": draw.choice(products), "mw": round(size * unit, 9)}
        row["cost"] = round((price() - lower) * row["mw"], 9 if ties else 4)
        if draw.random() < divisible:
            row["min_mw"] = mw(0, size)
        if group := draw.choice(groups):
            row["group"] = group
        return row

    rules = {
        "pricing": "core",
        "shortage_price": draw.choice([2, 3] if ties else [30, 100, 5000]),
        "requirements": [{"products": names, "mw": mw(2, 12)} for names in counted],
    }
    if seed % 2:
        rules["scenarios"] = [
            {
                "probability": probability,
                "supply": [
                    {"product": draw.choice(products), "mw": mw(1, 4), "price": price() * 1.5}
                    for _ in range(draw.randint(0, 3))
                ],
            }
            for probability in (0.25, 0.75)
        ]
    count = draw.randint(bidders - 2, bidders)
    return rules, [
        {"participant": f"plant-{index}", "offers": [offer() for _ in range(draw.randint(1, 2))]}
        for index in range(count)
    ]


def subsets(names):
    return map(frozenset, chain.from_iterable(combinations(names, size) for size in range(len(names) + 1)))


class Enumeration:
    """With a `step`, a divisible offer is tried at each multiple; without, a linear programme sizes it."""

    def __init__(self, terms, bids, step=None, auction="test"):
        self.terms = terms
        self.names = [each["participant"] for each in bids]
        self._later = {}
        groups = {}
        for each in bids:
            draw = hashlib.sha256(f"{auction}\n{each['participant']}".encode()).digest()
            for offer in each["offers"]:
                key = draw, offer.get("group", offer["product"]), each["participant"]
                groups.setdefault(key, [None]).extend(self._parts(offer, step))
        self._keys = sorted(groups, reverse=True)
        self.awards = [(self._cost(choice), choice) for choice in product(*map(groups.get, self._keys))]
        self._by_sellers = {}
        for cost, choice in self.awards:
            sellers = frozenset(key[2] for key, offer in zip(self._keys, choice, strict=True) if offer)
            self._by_sellers[sellers] = min(cost, self._by_sellers.get(sellers, np.inf))

    @staticmethod
    def _parts(offer, step):
        if "min_mw" not in offer or step is None:
            return [offer]
        counts = range(max(1, round(offer["min_mw"] / step)), round(offer["mw"] / step) + 1)
        sizes = [round(count * step, 9) for count in counts]
        return [
            {"product": offer["product"], "mw": mw, "cost": offer["cost"] * mw / offer["mw"]} for mw in sizes
        ]

    def _cost(self, choice):
        whole = [offer for offer in choice if offer and "min_mw" not in offer]
        parts = tuple(
            (offer["product"], offer["min_mw"], offer["mw"], offer["cost"] / offer["mw"])
            for offer in choice
            if offer and "min_mw" in offer
        )
        open_mw = tuple(
            max(0, round(need["mw"] - sum(o["mw"] for o in whole if o["product"] in need["products"]), 9))
            for need in self.terms["requirements"]
        )
        if (open_mw, parts) not in self._later:
            self._later[open_mw, parts] = self._cover(open_mw, parts)
        return sum(offer["cost"] for offer in whole) + self._later[open_mw, parts]

    def _cover(self, open_mw, parts):
        scenarios = self.terms.get("scenarios") or [{"probability": 1, "supply": []}]
        if not parts and not any(scenario["supply"] for scenario in scenarios):
            return self.terms["shortage_price"] * sum(open_mw)
        rows = list(product(range(len(scenarios)), self.terms["requirements"]))
        columns = [
            (price, (least, most), [name in need["products"] for _, need in rows])
            for name, least, most, price in parts
        ]
        for index, scenario in enumerate(scenarios):
            for supply in scenario["supply"]:
                counts = [at == index and supply["product"] in need["products"] for at, need in rows]
                columns.append((scenario["probability"] * supply["price"], (0, supply["mw"]), counts))
        for (index, _), counts in zip(rows, np.eye(len(rows)), strict=True):
            columns.append(
                (scenarios[index]["probability"] * self.terms["shortage_price"], (0, None), counts)
            )
        prices, bounds, counts = zip(*columns, strict=True)
        return linprog(
            prices, -np.array(counts, float).T, -np.tile(open_mw, len(scenarios)), bounds=bounds
        ).fun

    def cost(self, without=frozenset()):
        return min(cost for sellers, cost in self._by_sellers.items() if not sellers & set(without))

    def saving(self, members):
        return self.cost(members) - self.cost()

    def drawn_mw(self):
        """Of the cheapest awards, the one that gives least to each group in turn from the highest draw."""
        least = self.cost() + 1e-8
        sizes = min(
            [offer["mw"] if offer else 0 for offer in choice] for cost, choice in self.awards if cost < least
        )
        totals = dict.fromkeys(self.names, 0)
        for key, mw in zip(self._keys, sizes, strict=True):
            totals[key[2]] += mw
        return totals
