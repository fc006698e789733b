"""Works out what the registry says of a period: its terms and contracts, its members, and their meters."""

import hashlib
import json
from bisect import bisect_right
from datetime import date
from functools import cached_property, lru_cache

from sqlalchemy import select

from twosettle import mechanisms
from twosettle.mechanisms.balance_group import BalanceGroup, is_member_name
from twosettle.mechanisms.interface import Needs, Terms
from twosettle.processors.settlement.meters import MeterFinder, Pinned
from twosettle.processors.settlement.portfolios import tables
from twosettle.registry.auctions import Auction
from twosettle.registry.calendar import DAY
from twosettle.registry.members import list_contracts, list_members
from twosettle.registry.portfolios import Portfolio
from twosettle.registry.terms import timed_terms
from twosettle.runtime.transaction import Transaction


class Setup:
    """Holds a period's terms, members and meters. Most periods share one, which is read and stored once."""

    def __init__(self, body: str) -> None:
        self.body, self.digest = body, hashlib.sha256(body.encode()).hexdigest()
        fields = json.loads(body)
        self._stated_terms = fields["terms"]
        self.meters: dict[str, list[str]] = fields["meters"]
        """By member. It names every member."""
        self.directions = fields["directions"]
        mechanism = mechanisms.find(fields["mechanism"])
        assert isinstance(mechanism, BalanceGroup)
        self.mechanism = mechanism

    @cached_property
    def terms(self) -> Terms:
        terms: Terms = self.mechanism.terms_model.parse(self._stated_terms)
        return terms

    @cached_property
    def absent_counterparties(self) -> dict[str, str]:
        """The contracts whose counterparty is not a member, each with that counterparty."""
        named = {each["id"]: each.get("counterparty") for each in self._stated_terms["contracts"]}
        return {
            contract: party
            for contract, party in named.items()
            if party and is_member_name(party) and party not in self.meters
        }


read_setup = lru_cache(maxsize=16)(Setup)


class StoredSetups(dict[str, Setup]):
    """Finds stored setups by their digests, and reads each once."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx

    def __missing__(self, digest: str) -> Setup:
        column = tables.setups.c
        self[digest] = read_setup(self._tx.scalar(select(column.body).where(column.digest == digest)))
        return self[digest]


class SetupFinder:
    """Makes the setups of one portfolio's periods, from the registry as it stands."""

    def __init__(self, tx: Transaction, portfolio: Portfolio) -> None:
        self._portfolio, self._stored = portfolio, StoredSetups(tx)
        self._members, self._contracts = list_members(tx, portfolio.id), list_contracts(tx, portfolio.id)
        self.member_count = len(self._members)
        self._meters = MeterFinder(tx)
        self.last_reassignment = self._meters.last_reassignment
        spans = [*self._members, *self._contracts]
        days = {each.first_day for each in spans} | {each.last_day + DAY for each in spans if each.last_day}
        self._days_of_change = sorted(days)
        self._times_of_change = self._meters.times_of_change([each.participant for each in self._members])
        self._made: dict[object, Setup] = {}

    def find(self, period: Auction, pinned: str | None, reassignment: int) -> Setup:
        """Gives a period's setup. One that has settled in full keeps the meters of the setup `pinned`."""
        day = self._portfolio.day_of(period.start)
        changes = (bisect_right(self._days_of_change, day), bisect_right(self._times_of_change, period.start))
        kind = (changes, period.terms, period.end - period.start, pinned, reassignment)
        if kind not in self._made:
            kept = Pinned()
            if pinned:
                kept = Pinned(self._stored[pinned].meters, self._stored[pinned].directions, reassignment)
            self._made[kind] = self._make(period, day, kept)
        return self._made[kind]

    def _make(self, period: Auction, day: date, pinned: Pinned) -> Setup:
        members = tuple(each.participant for each in self._members if each.includes(day))
        counted = self._meters.find(period.market, period.start, pinned, Needs(members))
        contracts = [
            each.terms for each in self._contracts if each.includes(day) and each.member in counted.by_owner
        ]
        in_use = {meter for meters in counted.by_owner.values() for meter in meters}
        fields = {
            "mechanism": period.mechanism,
            "terms": timed_terms(period, json.loads(period.terms)) | {"contracts": contracts},
            "meters": counted.by_owner,
            "directions": {meter: each for meter, each in counted.directions.items() if meter in in_use},
        }
        return read_setup(json.dumps(fields, sort_keys=True))
