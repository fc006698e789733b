"""The rule of live instructions in exact fractions. Each figure is worked out afresh from all before it.

Times are whole minutes from the period's start.
"""

from fractions import Fraction


class Mean(Fraction):
    """A sample's power that is the mean since the sample before."""


def power_in(minute, samples, median_mw):
    """The power that counts for a minute that has passed."""
    earlier = [mw for at, mw in samples if -15 <= at <= minute]
    later = [mw for at, mw in samples if at > minute]
    if earlier and later and isinstance(later[0], Mean):
        return later[0]
    return earlier[-1] if earlier else median_mw


def projected(now, minutes, samples, median_mw):
    """A plant's projected MWh, and whether it is stale."""
    known = [(at, mw) for at, mw in samples if at <= now]
    recent = [mw for at, mw in known if now - at <= 15]
    so_far = sum(power_in(minute, known, median_mw) for minute in range(now))
    return max(0, Fraction(so_far + (recent[-1] if recent else median_mw) * (minutes - now)) / 60), not recent


def told(instructions, until):
    """The MWh that a buyer's instructions add up to."""
    each_minute = ([mw for at, mw, _ in instructions if at <= minute][-1] for minute in range(until))
    return Fraction(sum(each_minute), 60)


def in_queue(awards):
    """The dues of buyers that are served in the order given."""

    def dues(outputs):
        left, served = sum(outputs.values()), {}
        for name, mwh in awards.items():
            served[name] = min(left, mwh)
            left -= served[name]
        return served

    return dues


def instructions(minutes, samples_by_plant, medians_mw, awards, dues):
    """Each buyer's instructions, as (minute, MW, stale)."""
    sent = {name: [] for name in awards}
    times = {at for samples in samples_by_plant.values() for at, _ in samples if 0 < at < minutes}
    for now in sorted({0, *times}):
        plants = {
            name: projected(now, minutes, samples_by_plant[name], mw) for name, mw in medians_mw.items()
        }
        due = dues({name: mwh for name, (mwh, _) in plants.items()})
        stale = any(is_stale for _, is_stale in plants.values())
        for name, own in sent.items():
            most = Fraction(awards[name]) * 60 / minutes
            mw = min(max((Fraction(due[name]) - told(own, now)) * 60 / (minutes - now), 0), most)
            if not own or abs(mw - own[-1][1]) > most / 100 or stale != own[-1][2]:
                own.append((now, mw, stale))
    return sent
