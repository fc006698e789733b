"""Why a bid got its schedule: each block's gain or loss at the prices, and why one that would gain is out."""

from collections.abc import Iterator

import numpy as np

from twosettle.mechanisms.day.schedule import Day
from twosettle.mechanisms.day.search import BlockSearch
from twosettle.mechanisms.day.welfare import OFF, ON
from twosettle.mechanisms.interface import Line
from twosettle.mechanisms.network.report import binding_lines, price_parts
from twosettle.mechanisms.uniform_price.explanation import full_lines

_BLOCKS_TRIED = 10


def story(day: Day, owner: int) -> str:
    schedule = day.schedules[owner]
    sold, bought = schedule.clip(0).sum(), abs(schedule.clip(None, 0).sum())
    sentences = [f"Over the day this bid sold {sold:.9g} MWh and bought {bought:.9g} MWh."]
    if (battery := day.batteries[owner]).any():
        earned = battery @ day.found.prices[:, day.orders.nodes[owner]]
        sentences.append(
            f"The battery bought {abs(battery.clip(None, 0).sum()):.9g} MWh "
            f"and sold {battery.clip(0).sum():.9g}, for {earned:,.2f} before its spread."
        )
    sentences += _blocks(day, owner)
    if binding := [line for own in binding_lines(day.orders.grid, day.found, 1.0) for line in own]:
        sentences.append(full_lines(binding))
    if day.gap:
        sentences.append(
            f"The search stopped at its limit on work, within {day.gap:.2g} of the best welfare."
        )
    return " ".join(sentences)


def _blocks(day: Day, owner: int) -> Iterator[str]:
    blocks, ratios = day.orders.blocks, day.ratios
    gains = blocks.gains(day.found.prices).round(6) + 0.0
    together = blocks.family @ (ratios * gains)
    own = {blocks.listed[each][1].id: each for each in np.flatnonzero(blocks.owner == owner).tolist()}
    search, tried = None, 0
    for name, each in own.items():
        block, ratio, gain = blocks.listed[each][1], ratios[each], gains[each]
        if ratio:
            part = "" if ratio == 1 else f" at a ratio of {ratio:.6g}"
            result = f"gains {ratio * gain:,.2f}" if gain >= 0 else f"loses {-ratio * gain:,.2f}"
            saved = (
                f", but with its descendants it gains {max(together[each], 0):,.2f}" if gain < -1e-3 else ""
            )
            yield f"Block {name!r} was accepted{part}, and {result} at the prices{saved}."
        elif gain <= 0:
            result = f"lose {-gain:,.2f}" if gain else "gain nothing"
            yield f"Block {name!r} was rejected: it would {result} at the prices."
        else:
            rivals = [key for key, k in own.items() if ratios[k] and block.group == blocks.listed[k][1].group]
            if block.parent is not None and not ratios[own[block.parent]]:
                why = f"its parent {block.parent!r} was rejected"
            elif (
                block.group is not None
                and rivals
                and sum(ratios[own[key]] for key in rivals) + block.min_ratio > 1 - 1e-9
            ):
                why = f"its group {block.group!r} was taken by {', '.join(map(repr, rivals))}"
            elif (tried := tried + 1) <= _BLOCKS_TRIED:
                search = search or BlockSearch(day.orders)
                why = _if_accepted(search, day, each)
            else:
                why = "no better selection with it was found in which every accepted block avoids a loss"
            yield f"Block {name!r} was rejected although it would gain {gain:,.2f} at the prices: {why}."


def _if_accepted(search: BlockSearch, day: Day, block: int) -> str:
    """Say what would happen if this block were accepted beside those that were."""
    choices = search.welfare.all_open()
    choices[: len(day.ratios)] = np.where(day.ratios > 0, ON, OFF)
    choices[block] = ON
    if (welfare := search.welfare.solve_with(choices)) is None:
        return "beside the accepted blocks, too little is left on the other side or on the lines to take it"
    pricing = search.price(choices)
    if pricing.losses[block] > 1e-6:
        return f"accepting it would move the prices until it lost {pricing.losses[block]:,.6g} for each MWh"
    if not pricing.valid:
        return "accepting it would move the prices until another accepted block lost money"
    if welfare <= day.welfare + 1e-6 or search.welfare.burnt_mwh().any():
        return "accepting it would add nothing to welfare"
    return "the search reached its limit on work before it found this better selection"


def day_ahead_lines(day: Day, owner: int) -> list[Line]:
    """Return a line for each period, or for each period and cause of its price where lines bind."""
    grid, found, steps = day.orders.grid, day.found, day.orders.steps
    node, lines = int(day.orders.nodes[owner]), []
    bought = np.bincount(steps.place, found.accepted * (steps.sign < 0), found.prices.size).astype(float)
    for period in np.flatnonzero(day.schedules[owner]).tolist():
        mwh, price = float(day.schedules[owner, period]), float(found.prices[period, node])
        start = f"Period {period + 1}: {abs(mwh):.9g} MWh {'sold' if mwh > 0 else 'bought'}"
        parts = (
            price_parts(grid, found, period, bought.reshape(found.prices.shape)[period], node)
            if grid.network
            else []
        )
        if len(parts) < 2:
            lines.append(Line(f"{start} at {price:.12g}", mwh * price))
            continue
        parts[0] = parts[0]._replace(price=price - sum(part.price for part in parts[1:]))
        lines += [Line(f"{start}, at {part.price:.9g} for {part.cause}", mwh * part.price) for part in parts]
    return lines
