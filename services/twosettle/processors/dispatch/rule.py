"""Works out what each buyer should take for the rest of a period. It reads no store and no clock.

    projected output = the energy of the samples so far + the latest power × the time left
    due              = what the mechanism's second stage delivers at that output
    instruction      = (due − what the instructions add up to so far) ÷ the time left

A mill has won 6 MWh of a farm's hour. The farm makes 6 MW for half an hour, and then 2 MW.

>>> noon = datetime.fromisoformat("2030-01-10T12:00Z")
>>> period = RunningPeriod(noon, noon + HOUR, feeds={"meter": Feed("farm", stand_in_mw=5)})
>>> period.set_awards({"mill": 6})
>>> for minutes, mw in ((0, 6), (30, 2)):
...     at = noon + timedelta(minutes=minutes)
...     period.add_sample("meter", at, mw)
...     period.revise(at, lambda output: {"mill": min(6, output["farm"])}), period.parties["mill"].mw
(['mill'], 6.0)
(['mill'], 2.0)
>>> period.told_in_all_mwh("mill")
4.0
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

HOUR = timedelta(hours=1)
STALE_AFTER = timedelta(minutes=15)
LEAST_CHANGE = 0.01
"""An instruction is replaced only by one that differs by more than this share of the award."""

Dues = Callable[[Mapping[str, float]], Mapping[str, float]]
"""Is given each plant's output, and returns what each party is due. Both are in MWh."""


@dataclass(slots=True)
class Feed:
    """The samples of one of a plant's meters. Power is positive where it is fed in."""

    plant: str
    stand_in_mw: float
    """This meter's share of the forecast's median power."""
    is_import: bool = False
    """Such a meter counts what the plant draws. Its silence makes no instruction stale."""
    at: datetime | None = None
    mw: float = 0.0
    is_mean: bool = False
    """Whether `mw` is the mean since the sample before, and so counts for that gap in place of `gap_mw`."""
    gap_hours: float = 0.0
    """How much of the period lies between the last two samples."""
    gap_mw: float = 0.0
    """The earlier of those two."""
    earlier_mwh: float = 0.0
    """The period's energy before that gap."""

    def is_fresh(self, moment: datetime) -> bool:
        return self.at is not None and moment - self.at <= STALE_AFTER

    def is_stale(self, moment: datetime) -> bool:
        return not self.is_import and not self.is_fresh(moment)

    def power_mw(self, moment: datetime) -> float:
        return self.mw if self.is_fresh(moment) else self.stand_in_mw

    def energy_mwh(self, start: datetime, moment: datetime) -> float:
        """Return the energy from the period's start. A sample holds until the next."""
        if self.at is None:
            return self.stand_in_mw * ((moment - start) / HOUR)
        gap_mwh = (self.mw if self.is_mean else self.gap_mw) * self.gap_hours
        return self.earlier_mwh + gap_mwh + self.mw * ((moment - max(self.at, start)) / HOUR)

    def move_to(self, start: datetime, at: datetime) -> None:
        """Count the time up to a new sample, which lies after the period's start and the last sample."""
        gap_start = max(self.at, start) if self.at else at
        self.earlier_mwh = self.energy_mwh(start, gap_start)
        self.gap_hours, self.gap_mw = (at - gap_start) / HOUR, self.mw


@dataclass(slots=True)
class Party:
    """A buyer, or a supplier of backup, with the last instruction that it was sent."""

    award_mwh: float
    is_supplier: bool = False
    due_mwh: float = 0.0
    mw: float | None = None
    stale: bool = False
    told_mwh: float = 0.0
    """What its instructions add up to, until the period's `revised_at`."""


@dataclass(slots=True)
class RunningPeriod:
    """Holds all that the rule remembers of one auction."""

    start: datetime
    end: datetime
    revised_at: datetime | None = None
    feeds: dict[str, Feed] = field(default_factory=dict)
    """By meter."""
    parties: dict[str, Party] = field(default_factory=dict)

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR

    def set_awards(self, awards_mwh: Mapping[str, float], suppliers: Collection[str] = ()) -> None:
        """Replace the awards. What each party has been told still counts, and one that is left out gets 0."""
        for party in self.parties.values():
            party.award_mwh = 0.0
        for name, mwh in awards_mwh.items():
            party = self.parties.setdefault(name, Party(mwh))
            party.award_mwh, party.is_supplier = mwh, name in suppliers

    def add_sample(self, meter: str, at: datetime, mw: float, is_mean: bool = False) -> None:
        """Count a sample, unless it is older than the meter's latest or has no bearing on this period."""
        feed = self.feeds[meter]
        if not self.start - STALE_AFTER <= at < self.end or (feed.at is not None and at < feed.at):
            return
        if at > self.start and at != feed.at:
            feed.move_to(self.start, at)
        feed.at, feed.mw, feed.is_mean = at, -mw if feed.is_import else mw, is_mean

    def projected_mwh(self, moment: datetime) -> dict[str, float]:
        """Return each plant's output over the whole period, as it looks at a moment after all its samples."""
        hours_left = (self.end - moment) / HOUR
        outputs: dict[str, float] = defaultdict(float)
        for feed in self.feeds.values():
            outputs[feed.plant] += feed.energy_mwh(self.start, moment) + feed.power_mw(moment) * hours_left
        return {plant: max(mwh, 0.0) for plant, mwh in outputs.items()}

    def is_stale(self, moment: datetime) -> bool:
        return any(feed.is_stale(moment) for feed in self.feeds.values())

    def revise(self, moment: datetime, dues: Dues) -> list[str]:
        """Work out the instructions from `moment` on, and name the parties whose instruction changes.

        `moment` lies in the period, and is no earlier than any sample or revision so far.
        """
        due_mwh, stale = dues(self.projected_mwh(moment)), self.is_stale(moment)
        hours, hours_left = self.hours, (self.end - moment) / HOUR
        hours_passed = (moment - (self.revised_at or moment)) / HOUR
        changed = []
        for name, party in self.parties.items():
            party.told_mwh += (party.mw or 0.0) * hours_passed
            party.due_mwh = due_mwh.get(name, 0.0)
            most_mw = party.award_mwh / hours
            mw = min(max((party.due_mwh - party.told_mwh) / hours_left, 0.0), most_mw)
            is_stale = stale and most_mw > 0
            if (
                party.mw is None
                or abs(mw - party.mw) > LEAST_CHANGE * most_mw
                or party.mw > most_mw
                or is_stale != party.stale
            ):
                party.mw, party.stale = mw, is_stale
                changed.append(name)
        self.revised_at = moment
        return changed

    def told_in_all_mwh(self, name: str) -> float:
        """Return what a party's instructions add up to, if the last one holds until the period's end."""
        party = self.parties[name]
        return party.told_mwh + (party.mw or 0.0) * ((self.end - (self.revised_at or self.end)) / HOUR)
