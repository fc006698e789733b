"""The rules of docs/operator/metering.md, one reading and one minute at a time, with no code of ours."""

import hashlib
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction

MINUTE = timedelta(minutes=1)
WH_IN = {"Wh": 1, "kWh": 10**3, "MWh": 10**6}
WATTS_IN = {"kW": 10**3, "MW": 10**6}


def minutes(start, end):
    return set(range(int(start.timestamp()) // 60, int(end.timestamp()) // 60))


def covered(wanted, readings):
    return wanted <= set().union(*(each.minutes for each in readings))


@dataclass(eq=False)
class Reading:
    series: str
    start: datetime
    end: datetime
    version: int
    quality: str
    overrules: bool
    direction: str | None
    early: bool
    value: int
    state: str = "accepted"
    was_held: bool = False

    def __post_init__(self):
        self.minutes = minutes(self.start, self.end)
        self.flows = {self.direction} if self.direction in ("export", "import") else {"export", "import"}
        final, substitute = self.quality != "estimated", self.quality == "substitute"
        self.rank = (not self.early, self.overrules, final, self.version, substitute, bool(self.direction))
        name = [
            self.series,
            int(self.start.timestamp()),
            int(self.end.timestamp()),
            self.version,
            self.quality,
        ]
        name += [not self.early and "after its end", self.overrules and "overrules", self.direction]
        self.id = hashlib.sha256("\n".join(str(each) for each in name if each).encode()).hexdigest()[:20]

    def competes(self, other):
        return bool(self.minutes & other.minutes and self.flows & other.flows)

    def watts(self):
        return Fraction(abs(self.value) * 60, len(self.minutes))


class Model:
    def __init__(self, meters, most_price, refuses_early):
        """`meters` gives each one's capacity in MW and its direction."""
        self.meters, self.most_price, self.refuses_early = meters, most_price, refuses_early
        self.readings, self.periods = {}, set()

    def _reading(self, item, now):
        start, end, hours = item["start"], item["end"], Fraction((item["end"] - item["start"]) // MINUTE, 60)
        if "price" in item:
            series, value = f"price:{item['market']}", Fraction(item["price"]) * 10**6
            is_held = abs(value) > self.most_price * 10**6
        else:
            series, unit, (capacity_mw, way) = (
                f"meter:{item['meter']}",
                item["unit"],
                self.meters[item["meter"]],
            )
            value = round(Fraction(item["value"]) * (WH_IN.get(unit) or WATTS_IN[unit] * hours))
            full_wh = capacity_mw * 10**6 * hours
            least = {"import": 0, "export": -full_wh / 10}.get(item.get("direction") or way, value)
            is_held = abs(value) > full_wh * Fraction(11, 10) or value < least
        marks = (item["version"], item["quality"], item["overrule"], item.get("direction"))
        is_early = end > now + timedelta(seconds=10)
        return Reading(
            series, start, end, *marks, is_early, round(value), "held" if is_held else "accepted", is_held
        )

    def take(self, item, now):
        """Returns the item's status, its code, and whether it replaces a value."""
        if "meter" in item:
            if item["meter"] not in self.meters:
                return "refused", "unknown_meter", False
            if {item.get("direction"), self.meters[item["meter"]][1]} == {"export", "import"}:
                return "refused", "wrong_direction", False
        new = self._reading(item, now)
        if new.early and self.refuses_early:
            return "refused", "early_reading", False
        if same := self.readings.get(new.id):
            return (
                ("unchanged", None, False)
                if same.value == new.value
                else ("refused", "version_conflict", False)
            )
        best = {}
        for each in sorted(self.readings.values(), key=lambda each: each.rank):
            if each.series == new.series and each.state == "accepted" and each.competes(new):
                best[each.start, each.end, each.direction] = each
        is_outranked = covered(new.minutes, [each for each in best.values() if each.rank > new.rank])
        if not is_outranked and any(each.rank == new.rank for each in best.values()):
            return "refused", "version_conflict", False
        self.readings[new.id] = new
        if new.was_held:
            return "held", "implausible", False
        if is_outranked:
            return "outranked", "outranked", False
        return "accepted", None, any(each.rank < new.rank for each in best.values())

    def doubt(self, reading, above_w):
        found = self.readings[reading]
        if found.state == "accepted" and not found.was_held and found.watts() > above_w:
            found.state, found.was_held = "held", True

    def decide(self, reading, accept):
        if self.readings[reading].state == "held":
            self.readings[reading].state = "accepted" if accept else "rejected"

    def strike(self, reading):
        self.readings[reading].state = "struck"

    def realisations(self):
        """By series, start and end: the value with its flags, or whether a missing one is withdrawn."""
        found = {}
        for start, end in self.periods:
            period, by_series = minutes(start, end), {}
            for each in self.readings.values():
                if each.minutes & period:
                    by_series.setdefault(each.series, []).append(each)
            found |= {(series, start, end): _realise(period, own) for series, own in by_series.items()}
        return found


def _fits(period, reading):
    return reading.minutes <= period or reading.series.startswith("price:")


def _is_whole(period, counted, stored):
    """Each minute has exactly one reading, in each flow where both are metered."""
    if len({bool(each.direction) for each in counted}) > 1 or not all(
        _fits(period, each) for each in counted
    ):
        return False
    has_both = {"export", "import"} <= {each.direction for each in stored if each.state != "struck"}
    for flows in ({"export"}, {"import"}) if has_both else ({"export", "import"},):
        own = [each for each in counted if each.flows & flows]
        if not covered(period, own) or sum(len(each.minutes) for each in own) > len(
            set().union(*(each.minutes for each in own))
        ):
            return False
    return True


def _realise(period, stored):
    accepted = [each for each in stored if each.state == "accepted"]
    counted = [
        each for each in accepted if not any(each.competes(o) and o.rank > each.rank for o in accepted)
    ]
    is_partly_replaced = not _is_whole(period, counted, stored)
    if is_partly_replaced and len(counted) < len(accepted):
        counted = []
        in_order = sorted(accepted, key=lambda each: (each.start, each.end))
        for each in sorted(in_order, key=lambda each: each.rank, reverse=True):
            above = [other for other in counted if other.competes(each) and other.rank > each.rank]
            if _fits(period, each) and not covered(each.minutes & period, above):
                counted = [other for other in counted if other not in above] + [each]
    if not _is_whole(period, counted, stored):
        return {"value": None, "withdrawn": all(each.state == "struck" for each in stored)}
    direction, peak_w = None, 0
    if stored[0].series.startswith("price:"):
        value = round(Fraction(sum(each.value * len(each.minutes & period) for each in counted), len(period)))
    else:
        value = sum(-each.value if each.direction == "import" else each.value for each in counted)
        peak_w = max([0, *(-(-each.watts() // 1) for each in counted if not each.was_held)])
        if ways := {each.direction for each in counted} - {None}:
            direction = next(iter(ways - {"net"})) if len(ways - {"net"}) == 1 else "net"
            value = -value if direction == "import" else value
    return {
        "value": Fraction(value, 10**6),
        "direction": direction,
        "quality": "estimated" if any(each.quality == "estimated" for each in counted) else "actual",
        "early": any(each.early for each in counted),
        "partly_replaced": is_partly_replaced,
        "readings": sorted(each.id for each in counted),
        "unreviewed_peak_w": peak_w,
    }
