"""The plain formulation, with an angle for each node and a flow for each line, and small degenerate grids."""

import random

import numpy as np
from scipy.optimize import linprog


def limits(line, period=0):
    forward = line.get("limit_mw")
    both = (line.get("reverse_limit_mw", forward), forward)
    back, forward = (
        np.inf if each is None else each[period] if isinstance(each, list) else each for each in both
    )
    return -back, forward


def nodes_of(network):
    return sorted(
        {*network.get("nodes", ()), *(line[end] for line in network["lines"] for end in ("from", "to"))}
    )


def random_network(draw, most_nodes=6):
    """Round figures, so that ties and exactly full lines are common."""
    nodes = [f"n{index}" for index in range(draw.randint(2, most_nodes))]
    lines = []
    for _ in range(draw.randint(1, len(nodes) + 3)):
        line = dict(zip(("from", "to"), draw.sample(nodes, 2), strict=True))
        if draw.random() < 0.7:
            line["reactance"] = draw.choice([0.1, 0.1, 0.2, 0.3, 0.1, 0.2, -0.0371])
        if draw.random() < 0.8:
            line["limit_mw"] = draw.choice([0, 1, 1, 2, 2, 3, 4, 6, 50])
        if draw.random() < 0.2:
            line["reverse_limit_mw"] = draw.choice([0, 1, 3])
        lines.append(line)
    return {"lines": lines, "nodes": nodes}


def random_case(seed):
    draw = random.Random(seed)
    network = random_network(draw)
    bids = [
        {
            "participant": f"trader-{index}",
            "node": draw.choice(network["nodes"]),
            "side": (side := draw.choice(["buy", "sell"])),
            "blocks": [
                {"mwh": draw.randint(1, 5), "price": 10 * draw.randint(-1, 4) + 20 * (side == "buy")}
                for _ in range(draw.randint(1, 2))
            ],
        }
        for index in range(draw.randint(1, 10))
    ]
    auction = {"mechanism": "uniform-price", "network": network, "hours": draw.choice([1, 1, 0.25])}
    return {"auction": auction, "bids": bids}


def programme(case):
    """Costs, equations, their right sides and bounds. The first equations are the nodes' balances."""
    network, hours = case["auction"]["network"], case["auction"].get("hours", 1)
    nodes, lines = nodes_of(network), network["lines"]
    steps = [
        (nodes.index(bid["node"]), 1 if bid["side"] == "sell" else -1, block["mwh"], block["price"])
        for bid in case["bids"]
        for block in bid["blocks"]
    ]
    flow, angle = len(steps), len(steps) + len(lines)
    rows, right = np.zeros((len(nodes) + len(lines), angle + len(nodes))), np.zeros(len(nodes) + len(lines))
    for column, (node, sign, _, _) in enumerate(steps):
        rows[node, column] = sign
    for index, line in enumerate(lines):
        start, end = nodes.index(line["from"]), nodes.index(line["to"])
        rows[[start, end], flow + index] = -1, 1
        if x := line.get("reactance"):
            rows[len(nodes) + index, [flow + index, angle + start, angle + end]] = 1, -1 / x, 1 / x
            right[len(nodes) + index] = line.get("shift_mw", 0) * hours
    costs = np.array([sign * price for _, sign, _, price in steps] + [0] * (len(lines) + len(nodes)), float)
    bounds = [(0, mwh) for _, _, mwh, _ in steps] + [tuple(hours * np.array(limits(line))) for line in lines]
    return costs, rows, right, np.array(bounds + [(-np.inf, np.inf)] * len(nodes))


def best(case):
    """The greatest welfare, and the greatest volume that reaches it."""
    costs, rows, right, bounds = programme(case)
    first = linprog(costs, A_eq=rows, b_eq=right, bounds=bounds)
    if first.status == 2:
        return None, None
    traded = np.arange(len(costs)) < sum(len(bid["blocks"]) for bid in case["bids"])
    second = linprog(-0.5 * traded, [costs], [first.fun + 1e-9], rows, right, bounds)
    return -first.fun, -second.fun


def least_prices(case, welfare, weights, pinned):
    """The least Σ weight × price over all valid prices that agree with `pinned`, by the dual programme."""
    costs, rows, right, bounds = programme(case)
    nodes, count = nodes_of(case["auction"]["network"]), len(costs)
    finite = np.where(np.isfinite(bounds), bounds, 0)
    free = [(None, None)] * len(rows)
    for node, price in pinned.items():
        free[nodes.index(node)] = (price - 1e-7, price + 1e-7)
    signs = [(0, None if np.isfinite(each) else 0) for each in bounds.T.ravel()]
    aim = np.zeros(len(rows) + 2 * count)
    aim[: len(nodes)] = [weights.get(node, 0) for node in nodes]
    return linprog(
        aim,
        [np.r_[-right, -finite[:, 0], finite[:, 1]]],
        [welfare + 1e-8],
        np.hstack([rows.T, np.eye(count), -np.eye(count)]),
        costs,
        free + signs,
        options={"presolve": False},
    )
