"""The exchange as one linear programme over all outcomes, solved again for each absence."""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy import integrate, optimize, sparse, stats


def _masses(forecast):
    chances = forecast.get("probability") or [1] * len(forecast["mwh"])
    merged = defaultdict(float)
    for mwh, chance in zip(forecast["mwh"], chances, strict=True):
        merged[mwh] += chance / sum(chances)
    outputs = sorted(merged)
    edges = np.minimum(np.cumsum([0, *(merged[each] for each in outputs)]), 1)
    return list(zip(outputs, edges, [*edges[1:-1], 1], strict=False))


def _chance(cells, correlation):
    if correlation == 1:
        return max(0.0, min(cell[2] for cell in cells) - max(cell[1] for cell in cells))
    if correlation == 0:
        return math.prod(high - low for _, low, high in cells)
    scores = stats.norm.ppf([cell[1:] for cell in cells])

    def given(weather):
        levels = stats.norm._cdf((scores - math.sqrt(correlation) * weather) / math.sqrt(1 - correlation))
        return np.diff(levels).prod() * math.exp(-(weather**2) / 2) / math.sqrt(2 * math.pi)

    return integrate.quad(given, -9, 9, epsabs=1e-12, limit=200)[0]


def outcomes_of(case):
    """Each as its chance, and its output by plant."""
    plants = {bid["participant"]: bid["forecast"] for bid in case["bids"] if "forecast" in bid}
    if not plants:
        return [(1.0, {})]
    if case["auction"].get("ensemble"):
        members = list(zip(*(each["mwh"] for each in plants.values()), strict=True))
        return [(1 / len(members), dict(zip(plants, member, strict=True))) for member in members]
    found = [
        (
            _chance(cells, case["auction"].get("correlation", 1)),
            dict(zip(plants, (c[0] for c in cells), strict=True)),
        )
        for cells in itertools.product(*map(_masses, plants.values()))
    ]
    return [each for each in found if each[0] > 1e-13]


class Programme:
    """With `fixed` awards and one outcome, it is stage 2."""

    def __init__(self, case, outcomes, absent=None, fixed=None):
        self.bids = [bid for bid in case["bids"] if bid["participant"] != absent]
        self.costs, self.bounds, self.rows = [], [], {"eq": [], "ub": []}
        self.ahead, self.later, self.balances = {}, defaultdict(list), []
        for bid in self.bids:
            for n, offer in enumerate(bid.get("blocks") or bid.get("firm") or ()):
                key = bid["participant"], n
                bounds = (fixed[key], fixed[key]) if fixed else (0, offer["mwh"])
                self.ahead[key] = self.column(offer.get("price", -offer.get("value", 0)), *bounds)
        for chance, outputs in outcomes:
            self.add_outcome(case["auction"], chance, outputs)

    def column(self, cost, low, high):
        self.costs.append(cost)
        self.bounds.append((low, high))
        return len(self.costs) - 1

    def add_outcome(self, terms, chance, outputs):
        balance = defaultdict(list)
        for bid in self.bids:
            name, here = bid["participant"], balance[bid.get("node")]
            if "forecast" in bid:
                here.append((self.column(0, 0, outputs[name]), 1))
            for offer in bid.get("backup", ()):
                here.append((called := self.column(chance * offer["price"], 0, offer["mwh"]), 1))
                self.later[name].append((called, chance))
            made = [(column, 1) for column, _ in self.later[name]] if "backup" in bid else []
            for n, offer in enumerate(bid.get("blocks") or bid.get("firm") or ()):
                sign = 1 if "firm" in bid else -1
                lost = self.column(chance * (offer.get("value", 0) + offer.get("shortfall_cost", 0)), 0, None)
                self.rows["ub"].append([(lost, 1), (self.ahead[name, n], -1)])
                here += [(self.ahead[name, n], sign), (lost, -sign)]
                self.later[name] += [(lost, chance)] * (sign < 0)
                made += [(self.ahead[name, n], 1), (lost, -1)] * (sign > 0)
            if made and name in outputs:
                self.rows["ub"].append([*made, (self.column(0, 0, outputs[name]), -1)])
        angles = defaultdict(lambda: self.column(0, None, None))
        for line in terms.get("network", {}).get("lines", ()):
            flow = self.column(0, -line["limit_mw"], line["limit_mw"])
            balance[line["from"]].append((flow, -1))
            balance[line["to"]].append((flow, 1))
            if x := line.get("reactance"):
                self.rows["eq"].append([(flow, x), (angles[line["from"]], -1), (angles[line["to"]], 1)])
        self.balances.append({node: len(self.rows["eq"]) + n for n, node in enumerate(balance)})
        self.rows["eq"] += balance.values()

    def arguments(self):
        self.column(0, 0, 0)
        found = {"c": self.costs, "bounds": self.bounds}
        for kind, rows in self.rows.items():
            cells = [(n, column, entry) for n, row in enumerate(rows) for column, entry in row]
            row, column, entry = np.array(cells).reshape(-1, 3).T
            shape = len(rows), len(self.costs)
            found[f"A_{kind}"] = sparse.csr_array((entry, (row.astype(int), column.astype(int))), shape=shape)
            found[f"b_{kind}"] = np.zeros(len(rows))
        return found

    def solve(self):
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        result = optimize.linprog(**self.arguments(), options=tight)
        assert result.success, result.message
        self.x, self.objective = result.x, -result.fun
        self.prices = [{n: result.eqlin.marginals[row] for n, row in rows.items()} for rows in self.balances]
        self.awards = {key: result.x[column] for key, column in self.ahead.items()}
        return self

    def others_value(self, name):
        return -sum(
            self.costs[column] * self.x[column] for key, column in self.ahead.items() if key[0] != name
        )

    def others_cost(self, name):
        columns = (column for other, own in self.later.items() if other != name for column, _ in own)
        return sum(self.costs[column] * self.x[column] for column in columns)

    def awarded(self, name):
        return sum(mwh for key, mwh in self.awards.items() if key[0] == name)

    def injection(self, bid, outcomes):
        name = bid["participant"]
        if "forecast" in bid:
            return sum(chance * outputs[name] for chance, outputs in outcomes)
        if "firm" in bid:
            return min(self.awarded(name), outcomes[0][1].get(name, math.inf))
        given_way = sum(self.x[column] * chance for column, chance in self.later[name])
        return given_way - self.awarded(name)

    def price(self, bid):
        floor = 0 if "forecast" in bid or "firm" in bid else -math.inf
        return sum(max(prices[bid.get("node")], floor) for prices in self.prices)


def slow_answer(case):
    outcomes, metered = outcomes_of(case), [(1.0, case["meter"])]
    first = Programme(case, outcomes).solve()
    second = Programme(case, metered, fixed=first.awards).solve()
    participants = {}
    for bid in case["bids"]:
        name, schedule = bid["participant"], first.injection(bid, outcomes)
        if case["auction"]["pricing"] == "vcg":
            without = Programme(case, outcomes, name).solve()
            later = Programme(case, metered, name, without.awards).solve()
            day_ahead = first.others_value(name) - without.others_value(name)
            real_time = later.others_cost(name) - second.others_cost(name)
        else:
            day_ahead = first.price(bid) * schedule
            real_time = second.price(bid) * (second.injection(bid, metered) - schedule)
        award = first.awarded(name) if "blocks" in bid else schedule
        participants[name] = {"award": award, "day_ahead": day_ahead, "real_time": real_time}
    return {"objective": first.objective, "participants": participants}
