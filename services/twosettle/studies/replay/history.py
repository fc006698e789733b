"""Reads a folder of history. It is laid out as an inbox, and may also have these:

markets.toml   participants.csv (or .xlsx)   calls/MARKET/...
"""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from twosettle.errors import Refusal
from twosettle.inbox.layout import KINDS, TURNS, Landed, scan
from twosettle.mechanisms import PORTFOLIOS
from twosettle.registry.markets import Market

MARKETS_FILE = "markets.toml"
_SHEETS = ("participants.csv", "participants.xlsx")


class History(NamedTuple):
    folder: Path
    markets: list[Market]
    sheet: Path | None
    """The spreadsheet of participants, meters, members and contracts."""
    files: list[Landed]
    """Each kind is in the order of its names, since a copied folder's times mean nothing."""

    @property
    def auction_markets(self) -> list[Market]:
        return [each for each in self.markets if each.mechanism not in PORTFOLIOS]

    def is_before_the_gate(self, file: Landed) -> bool:
        """Says whether a file has bids, or forecasts for auctions. A portfolio's forecasts meet no gate."""
        if file.kind == "forecasts":
            return file.market in (None, *(each.id for each in self.auction_markets))
        return file.kind == "bids"


def _market(id: str, table: Any) -> Market:
    if not isinstance(table, dict):
        raise Refusal("invalid_field", "write each market as a table, such as [wind]")
    market = Market.parse(table | {"id": id})
    if market.mechanism in PORTFOLIOS:
        return market
    calendar = market.calendar
    if not (calendar and calendar.first_day and calendar.last_day):
        raise Refusal("missing_field", "give its timezone, first_day and last_day", "calendar")
    if calendar.last_day < calendar.first_day:
        raise Refusal("invalid_field", "it lies before first_day", "calendar.last_day")
    if "generator" in market.terms and "forecast" not in market.terms and not market.forecaster:
        return market.model_copy(update={"forecaster": "replay-forecaster"})
    return market


def _read_markets(path: Path) -> list[Market]:
    try:
        tables = tomllib.loads(path.read_text("utf-8-sig")) if path.exists() else {}
    except ValueError as error:
        raise Refusal("invalid_field", str(error), MARKETS_FILE) from None
    markets = []
    for id, table in tables.items():
        try:
            markets.append(_market(id, table))
        except Refusal as refusal:
            raise Refusal(refusal.code, f"{MARKETS_FILE}: [{id}]: {refusal}") from None
    return markets


def read_folder(folder: Path) -> History:
    """Refuses a folder with any file out of place, since a gate that closed without it would stay closed."""
    files, faults = scan(folder, (*KINDS, "calls"))
    if stray := next((each for each in faults if each.name not in (MARKETS_FILE, *_SHEETS)), None):
        raise Refusal("invalid_field", f"{stray.name}: {stray.reason}")
    if not files:
        raise Refusal("no_rows", f"{folder} has no file to replay")
    sheets = [folder / name for name in _SHEETS if (folder / name).exists()]
    if len(sheets) > 1:
        raise Refusal("conflict", f"{folder} has both {' and '.join(_SHEETS)}: keep one")
    files.sort(key=lambda each: (TURNS[each.kind], each.name))
    history = History(folder, _read_markets(folder / MARKETS_FILE), next(iter(sheets), None), files)
    bid_in = {each.market for each in files if each.kind == "bids"}
    if idle := [each.id for each in history.auction_markets if each.id not in bid_in]:
        raise Refusal("no_rows", f"nobody bids in {idle[0]}: put the files in bids/{idle[0]}/")
    return history
