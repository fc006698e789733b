"""Reads the prices, flows and binding lines of a network back from a stored report."""

from collections.abc import Mapping
from typing import Any

from twosettle.mechanisms.summary import PeriodSummary


def one_period(report: Mapping[str, Any]) -> list[PeriodSummary]:
    """Summarise an auction of one period. With no network there is nothing to list."""
    if "prices" not in report:
        return []
    return [PeriodSummary(None, report["prices"], report.get("binding", ()), report.get("flows", ()))]


def each_period(report: Mapping[str, Any]) -> list[PeriodSummary]:
    """Summarise an auction of several periods, whose prices and flows are lists by period."""
    prices = report.get("prices", [])
    if isinstance(prices, list):
        return [PeriodSummary(price) for price in prices]
    return [
        PeriodSummary(
            node_prices=dict(zip(prices, at_nodes, strict=True)),
            binding=[line for line in report.get("binding", ()) if line["period"] == place + 1],
            flows_mw=[flows[place] for flows in report.get("flows", ())],
        )
        for place, at_nodes in enumerate(zip(*prices.values(), strict=True))
    ]
