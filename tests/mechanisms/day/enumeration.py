"""Tries every selection of blocks, with plain dense programmes for the dispatch and for its prices."""

import random
from itertools import product

import numpy as np
from scipy.optimize import linprog

from tests.mechanisms.network.angles import limits, nodes_of

SIGN = {"sell": 1, "buy": -1}


def random_day(seed, least_ratios=False, storage=False, meshed=False, lowest=1):
    """With least ratios, the blocks' prices are odd, so that no ratio is left open by a tie."""
    draw = random.Random(seed)
    periods, nodes = draw.randint(2 if storage else 1, 3), "abc"[: 3 if meshed else draw.randint(1, 3)]
    auction = {"mechanism": "uniform-price-day", "periods": periods, "price_floor": -100, "price_cap": 200}
    lines = [
        {
            "from": start,
            "to": end,
            "limit_mw": [draw.choice([0, 1, 2, 4, 9]) + meshed for _ in range(periods)],
        }
        | ({"reactance": draw.choice([1, 2])} if meshed else {"reverse_limit_mw": draw.choice([0, 2, 5])})
        for start, end in ("ab", "bc", "ca")
        if end in nodes and start in nodes
    ]
    auction |= {"network": {"lines": lines}, "hours": draw.choice([1, 0.5])} if lines else {}
    bids = []
    for node in nodes:
        steps = [
            {
                "period": period + 1,
                "side": side,
                "mwh": draw.randint(1, 8),
                "price": 10 * draw.randint(lowest, 9),
            }
            for period in range(periods)
            for side in SIGN
            for _ in range(draw.randint(0, 3))
        ]
        bids += [{"participant": f"steps-{node}", "steps": steps, "node": node}] if steps else []
    for owner in range(2):
        blocks = []
        for index in range(draw.randint(1, 2 if storage else 3)):
            own = draw.sample(range(1, periods + 1), draw.randint(1, periods))
            block = {"id": f"b{index}", "side": draw.choice(["sell", "sell", "buy"])}
            block["price"] = draw.uniform(10, 80) if least_ratios else 5 * draw.randint(2, 16)
            block["mwh"] = {str(period): draw.randint(1, 7) for period in own}
            if least_ratios and draw.random() < 0.6:
                block["min_ratio"] = draw.choice([0.2, 0.5, 0.75])
            if index and draw.random() < 0.3:
                block["parent"] = f"b{draw.randrange(index)}"
            if draw.random() < 0.3:
                block["group"] = "g"
            blocks.append(block)
        bids.append({"participant": f"blocks-{owner}", "block_orders": blocks, "node": draw.choice(nodes)})
    if storage:
        battery = {"charge_mw": draw.randint(1, 4), "discharge_mw": draw.randint(1, 4), "capacity_mwh": 4}
        battery |= {"start_mwh": draw.choice([0, 2, 4]), "spread": draw.choice([0, 0, 3])}
        battery |= {f"{way}_efficiency": draw.choice([1, 0.9, 0.8]) for way in ("charge", "discharge")}
        bids.append({"participant": "battery", "storage": battery, "node": draw.choice(nodes)})
    return {"auction": auction, "bids": [bid if lines else bid | {"node": None} for bid in bids]}


class Enumeration:
    """Columns are dictionaries from an equation's name to a factor. A balance is named (node, period)."""

    def __init__(self, case):
        self.auction = auction = case["auction"]
        hours, periods = auction.get("hours", 1), range(auction["periods"])
        network = auction.get("network", {"lines": [], "nodes": [None]})
        self.places = [(node, period) for node in nodes_of(network) for period in periods]
        self.columns, self.blocks, self.directions = [], [], []
        for bid in case["bids"]:
            node = bid.get("node")
            for step in bid.get("steps", ()):
                sign = SIGN[step["side"]]
                self.add(sign * step["price"], 0, step["mwh"], {(node, step["period"] - 1): sign})
            for block in bid.get("block_orders", ()):
                sold = {(node, int(key) - 1): SIGN[block["side"]] * mwh for key, mwh in block["mwh"].items()}
                column = self.add(block["price"] * sum(sold.values()), 0, 1, sold)
                self.blocks.append(block | {"owner": bid["participant"], "column": column})
            if battery := bid.get("storage"):
                self.add_battery(battery, node, periods, hours)
        for period in periods:
            for index, line in enumerate(network["lines"]):
                ends = {(line["from"], period): -1, (line["to"], period): 1}
                law = {("law", index, period): line["reactance"]} if "reactance" in line else {}
                self.add(0, *(hours * limit for limit in limits(line, period)), ends | law)
            for node in nodes_of(network):
                laws = {
                    ("law", index, period): (line["to"] == node) - (line["from"] == node)
                    for index, line in enumerate(network["lines"])
                    if "reactance" in line
                }
                self.add(0, -np.inf, np.inf, laws)
        names = list(dict.fromkeys([*self.places, *(name for column in self.columns for name in column[3])]))
        self.matrix = np.array([[column[3].get(name, 0) for column in self.columns] for name in names], float)
        self.costs = np.array([column[0] for column in self.columns], float)

    def add(self, *column):
        self.columns.append(column)
        return len(self.columns) - 1

    def add_battery(self, battery, node, periods, hours):
        start = battery["start_mwh"]
        self.add(0, start, start, {("level", 0): 1})
        for period in periods:
            here, level = (node, period), ("level", period)
            put, taken = battery["charge_efficiency"], -1 / battery["discharge_efficiency"]
            charge = self.add(0, 0, battery["charge_mw"] * hours, {here: -1, level: put})
            discharge = self.add(
                battery["spread"], 0, battery["discharge_mw"] * hours, {here: 1, level: taken}
            )
            self.directions.append((charge, discharge))
            if period == periods[-1]:
                self.add(0, start, start, {level: -1})
            else:
                self.add(0, 0, battery["capacity_mwh"], {level: -1, ("level", period + 1): 1})

    def parent(self, block):
        key = (block["owner"], block.get("parent"))
        return next((other for other in self.blocks if (other["owner"], other["id"]) == key), None)

    def dispatch(self, selection, shut):
        bounds = np.array([column[1:3] for column in self.columns], float)
        bounds[list(shut)] = 0
        rows, groups = [], {}
        for block, chosen in zip(self.blocks, selection, strict=True):
            bounds[block["column"]] = (block.get("min_ratio", 1), 1) if chosen else (0, 0)
            unit = np.eye(len(bounds))[block["column"]]
            if parent := self.parent(block):
                rows.append(unit - np.eye(len(bounds))[parent["column"]])
            if "group" in block:
                groups[block["owner"]] = groups.get(block["owner"], 0) + unit
        upper = [*rows, *groups.values(), np.zeros(len(bounds))], [0] * len(rows) + [1] * (len(groups) + 1)
        return linprog(self.costs, *upper, self.matrix, np.zeros(len(self.matrix)), bounds), bounds

    def price_rules(self, values, bounds):
        """rows × duals ≤ right. The first duals are the prices."""
        rows, right = [], []
        spanning = {block["column"] for block in self.blocks}
        for column in set(range(len(values))) - spanning:
            for sign, bound in ((1, bounds[column, 1]), (-1, bounds[column, 0])):
                if sign * (bound - values[column]) > 1e-7:
                    rows.append(sign * self.matrix[:, column])
                    right.append(sign * self.costs[column])
        for block in self.blocks:
            shares = np.zeros(len(values))
            for member in self.blocks:
                ancestor = member
                while ancestor is not None and ancestor is not block:
                    ancestor = self.parent(ancestor)
                shares[member["column"]] = values[member["column"]] * (ancestor is block)
            rows.append(-self.matrix @ shares)
            right.append(-self.costs @ shares)
        return np.array(rows), np.array(right) + 1e-9

    def has_prices(self, values, bounds, bounded):
        span = (self.auction["price_floor"], self.auction["price_cap"]) if bounded else (None, None)
        free = [span] * len(self.places) + [(None, None)] * (len(self.matrix) - len(self.places))
        return linprog(np.zeros(len(free)), *self.price_rules(values, bounds), bounds=free).status == 0

    def without_burning(self, selection, shut=()):
        """The dispatches that come of shutting one direction, only in the periods that burn energy."""
        found, bounds = self.dispatch(selection, shut)
        if found.status != 0:
            return []
        for pair in self.directions:
            if found.x[list(pair)].min() > 1e-7:
                return [each for column in pair for each in self.without_burning(selection, (*shut, column))]
        return [(found, bounds)]

    def solutions(self, selection, lenient=False):
        """The best dispatches that burn no energy. If `lenient`, every period has one direction shut."""
        if lenient:
            tried = [self.dispatch(selection, shut) for shut in product(*self.directions)]
        else:
            tried = self.without_burning(selection)
        least = min((each.fun for each, _ in tried if each.status == 0), default=0)
        return [(each, bounds) for each, bounds in tried if each.status == 0 and each.fun < least + 1e-7]

    def best_welfare(self, lenient=False):
        """If `lenient`, an idle battery need be content with only one direction in each period."""
        selections = list(product((False, True), repeat=len(self.blocks)))
        bounded = any(
            self.has_prices(found.x, bounds, True) for found, bounds in self.solutions(selections[0])
        )
        every = sorted(
            (each for one in selections for each in self.solutions(one, lenient)),
            key=lambda each: each[0].fun,
        )
        return next(-found.fun for found, bounds in every if self.has_prices(found.x, bounds, bounded))
