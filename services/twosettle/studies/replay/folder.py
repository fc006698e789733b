"""Plays a folder of history through the API: registration, bids, gates, and then all the other files.

The files go in as an inbox's do, so the market records each. Running it again finishes what was begun.
"""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats.numbers import decimal_of
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_meters
from twosettle.inbox.layout import Landed
from twosettle.inbox.watching import Inbox, describe
from twosettle.mechanisms import PORTFOLIOS
from twosettle.registry.markets import DAYS_LEFT_OUT, Market
from twosettle.studies.replay.aggregator import feed
from twosettle.studies.replay.driver import PATIENCE_SECONDS
from twosettle.studies.replay.history import MARKETS_FILE, History

AGENT = "replay"
_DAYS_AT_ONCE = 7
_TO_THE_LEDGER = ("intake", "clearing", "metering", "settlement", "ledger")
_ON_THEIR_WAY = ("closed", "sealed", "cleared")

Report = Callable[[str, int, int], None]
"""Is given a stage's name, how much of it is done, and its size."""


def _weeks(market: Market) -> Iterator[dict[str, Any]]:
    assert market.calendar and market.calendar.first_day and market.calendar.last_day
    day, last = market.calendar.first_day, market.calendar.last_day
    while day <= last:
        yield {"first_day": day, "last_day": min(last, day + timedelta(_DAYS_AT_ONCE - 1))}
        day += timedelta(_DAYS_AT_ONCE)


def _take(inbox: Inbox, file: Landed) -> dict[str, Any] | None:
    """Sends a file, and returns its record if some of it does not count."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while (record := inbox.take(file)) and record["state"] == "queued":
        if time.monotonic() > deadline:
            raise Refusal("stalled", f"{file.name} got no receipt: are the workers running?")
        time.sleep(1)
    return record if record and record["state"] == "waiting" else None


class FolderReplay:
    def __init__(self, remote: Remote, history: History, report: Report) -> None:
        self._remote, self._history, self._report = remote, history, report
        self._warnings: list[str] = []

    def run(self) -> dict[str, Any]:
        """Gives each market's periods by state, the files that wait, and any warnings."""
        history, markets = self._history, self._check_markets()
        participants = self._register()
        if history.auction_markets:
            self._on_every_week("Weeks opened", self._open)
            self._send_bids(participants)
            self._on_every_week("Weeks closed", self._close)
        waiting = self._send_the_rest()
        return {
            "markets": self._await_settlement(markets),
            "files_waiting": waiting,
            "warnings": self._warnings,
        }

    def _auctions(self, market: str) -> Iterator[dict[str, Any]]:
        return self._remote.pages("/auctions", "auctions", market=market, limit=10_000)

    def _check_markets(self) -> list[str]:
        """Names the markets that are replayed: those of the folder, and any portfolio that has files."""
        history, known = self._history, {each["id"]: each for each in self._remote.get("/markets")}
        for market in history.markets:
            has_periods = market.id in known and next(self._auctions(market.id), None)
            if has_periods and self._register_market(market, dry_run=True)["differences"]:
                reason = f"the market {market.id} exists with other details: rename it, or use another store"
                raise Refusal("conflict", reason, MARKETS_FILE)
        for market in history.auction_markets:
            assert market.calendar and market.calendar.last_day
            if market.calendar.gate(market.calendar.last_day) > datetime.now(UTC):
                reason = f"the last gate of {market.id} is still ahead, and only the past is replayed"
                raise Refusal("invalid_field", reason, MARKETS_FILE)
        listed = {each.id for each in history.markets}
        portfolios = {id for id, each in known.items() if each["mechanism"] in PORTFOLIOS}
        for file in history.files:
            if file.market and file.market not in listed | portfolios:
                raise Refusal("not_found", f"{file.name}: {MARKETS_FILE} has no market {file.market}")
            if history.is_before_the_gate(file) and not history.auction_markets:
                raise Refusal("not_found", f"{file.name}: {MARKETS_FILE} has no market with auctions")
        return sorted(listed | {each.market for each in history.files if each.market})

    def _register_market(self, market: Market, dry_run: bool = False) -> dict[str, Any]:
        try:
            return self._remote.order("POST", "/markets", market, dry_run=dry_run)
        except Refusal as refusal:
            raise Refusal(refusal.code, f"{MARKETS_FILE}: [{market.id}]: {refusal}") from None

    def _register(self) -> list[str]:
        """Registers the markets and the spreadsheet, and names the participants that may bid."""
        remote, history = self._remote, self._history
        known = {each["id"] for each in remote.get("/participants")}
        # A market needs its generator and auctioneer, and the spreadsheet may need the market.
        named = (name for each in history.markets for name in (each.terms.get("generator"), each.auctioneer))
        absent = {str(name) for name in named if name} - known
        for name in sorted(absent) if history.sheet else ():
            remote.post("/participants", {"id": name})
        for market in history.markets:
            warnings = self._register_market(market)["warnings"]
            self._warnings += [each for each in warnings if not each.startswith(DAYS_LEFT_OUT)]
        if history.sheet is None:
            return sorted(known)
        sheet = {"filename": history.sheet.name, "issue_keys": False}
        outcome = remote.order("POST", "/uploads/participants", history.sheet.read_bytes(), **sheet)
        self._warnings += outcome["warnings"]
        participants: list[str] = outcome["answer"]["participants"]
        for market in history.markets:
            if (generator := market.terms.get("generator")) and generator not in participants:
                raise Refusal(
                    "not_found", f"{history.sheet.name} lacks {generator}, the generator of {market.id}"
                )
        return participants

    def _on_every_week(self, stage: str, act: Callable[[str, dict[str, Any]], None]) -> None:
        weeks = [(market.id, week) for market in self._history.auction_markets for week in _weeks(market)]
        for done, (market, week) in enumerate(weeks, 1):
            act(market, week)
            self._report(stage, done, len(weeks))

    def _open(self, market: str, week: dict[str, Any]) -> None:
        if not self._remote.get("/auctions", market=market, limit=1, **week)["auctions"]:
            self._remote.post(f"/markets/{market}/days", week)

    def _close(self, market: str, week: dict[str, Any]) -> None:
        if self._remote.get("/auctions", market=market, state="open", limit=1, **week)["auctions"]:
            self._remote.post(f"/markets/{market}/gates", week)

    @contextmanager
    def _inbox_of(self, holder: str, participants: Sequence[str]) -> Iterator[Inbox]:
        """Sends as the agent or as a forecaster, with a key and mandates that last no longer than this."""
        remote, mandates = self._remote, {"agent": AGENT, "participants": participants}
        with ExitStack() as undo:
            key = remote.post(
                "/keys", {"holder": holder, "role": "agent" if holder == AGENT else "forecaster"}
            )
            undo.callback(remote.call, "DELETE", f"/keys/{key['id']}")
            if holder == AGENT:
                remote.post("/mandates", mandates)
                undo.callback(remote.post, "/mandate-endings", mandates)
            yield Inbox(remote.acting_as(key["token"]), self._history.folder, lambda _: None)

    def _sender(self, file: Landed, participants: Sequence[str]) -> str:
        """Names the independent forecaster of a file's markets, if they have one, and else the agent."""
        markets = (each for each in self._history.auction_markets if file.market in (None, each.id))
        forecasters = {each.forecaster for each in markets if each.forecaster} - set(participants)
        return forecasters.pop() if file.kind == "forecasts" and len(forecasters) == 1 else AGENT

    def _send_bids(self, participants: Sequence[str]) -> None:
        """Sends the bids and forecasts. It raises if one is refused, so that no gate closes without it."""
        files = list(filter(self._history.is_before_the_gate, self._history.files))
        with ExitStack() as senders:
            inbox_of = cache(lambda holder: senders.enter_context(self._inbox_of(holder, participants)))
            for done, file in enumerate(files, 1):
                if record := _take(inbox_of(self._sender(file, participants)), file):
                    way_on = f"Mend it, or `twosettle inbox dismiss {record['id']}`, and replay again"
                    raise Refusal(record["code"] or "refused", f"{describe(record)}. {way_on}")
                self._report("Files of bids and forecasts", done, len(files))

    def _send_calls(self, file: Landed) -> None:
        """Sends a table of the MWh that each participant was called for. A zero is no call."""
        assert file.market
        options = ReadOptions.parse({"meter_column": ["participant"]} | json.loads(file.options))
        auctions = {
            tuple(int(datetime.fromisoformat(each[edge]).timestamp()) for edge in ("start", "end")): each[
                "id"
            ]
            for each in self._auctions(file.market)
        }
        calls: dict[str, dict[str, str]] = defaultdict(dict)
        for series in read_meters(file.path, options):
            for line, start, end, amount in zip(
                series.lines, series.starts, series.ends, series.amounts, strict=True
            ):
                if (auction := auctions.get((start, end))) is None:
                    raise Refusal("not_found", f"{file.name}: line {line} is for no auction of {file.market}")
                calls[auction] |= {series.name: f"{decimal_of(amount):.6f}"} if amount else {}
        feed(self._remote, {"calls": [{"auction": id, "called_mwh": mwh} for id, mwh in calls.items()]})

    def _send_the_rest(self) -> list[dict[str, Any]]:
        """Sends what has no gate to meet, and returns the records of the files that wait."""
        inbox, waiting = Inbox(self._remote, self._history.folder, lambda _: None), []
        files = [each for each in self._history.files if not self._history.is_before_the_gate(each)]
        for done, file in enumerate(files):
            self._report("Files", done, len(files))
            if file.kind == "calls":
                self._send_calls(file)
            elif record := _take(inbox, file):
                waiting.append(record)
        self._report("Files", len(files), len(files))
        changed = {each.name for each in files} - {record["name"] for record in waiting}
        for old in self._remote.get("/inbox-files", state="waiting", limit=10_000):
            if old["inbox"] == inbox.name and old["name"] in changed:
                remedy = f"if the present one replaces it, `twosettle inbox dismiss {old['id']}`"
                self._warnings.append(f"an earlier {old['name']} still waits: {remedy}")
        return waiting

    def _await_settlement(self, markets: Sequence[str]) -> dict[str, dict[str, int]]:
        """Waits until nothing is on its way to the ledger, and counts each market's periods by state."""
        last_seen, deadline = None, 0.0
        while True:
            backlog = self._remote.get("/backlog")
            left = sum(backlog.get(processor, 0) for processor in _TO_THE_LEDGER)
            states = {name: Counter(each["state"] for each in self._auctions(name)) for name in markets}
            total = sum(states.values(), Counter[str]())
            self._report(
                "Periods settled", total["settled"] + total["provisional"] + total["void"], total.total()
            )
            if not left and total.keys().isdisjoint(_ON_THEIR_WAY):
                return {name: dict(counts) for name, counts in states.items()}
            if (left, total) != last_seen:
                last_seen, deadline = (left, total), time.monotonic() + PATIENCE_SECONDS
            if time.monotonic() > deadline:
                raise Refusal("stalled", "the periods make no progress: see `twosettle waiting`")
            time.sleep(0.3 + total.total() / 5_000)
