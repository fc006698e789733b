"""`twosettle demo --mechanism portfolio`."""

from decimal import Decimal

from twosettle.cli.output import print_table, say
from twosettle.core.remote import Remote
from twosettle.studies.replay.aggregator import DAY, MARKET, MEMBERS, play_aggregator

_SHORT_HOUR = 18


def _figure(*amounts: str | None) -> str:
    return "" if None in amounts else f"{sum(Decimal(each or 0) for each in amounts):z,.2f}"


def show_aggregator(remote: Remote) -> list[str]:
    """Plays and prints a synthetic aggregator's day, and gives commands that say more about it."""
    periods = [remote.get(f"/auctions/{each['id']}") for each in play_aggregator(remote)]
    positions = remote.get(f"/portfolios/{MARKET}/position", first_day=DAY)
    say("\nA synthetic day: an aggregator settles two wind farms, a solar farm and a sawmill as a portfolio.")
    say("Energy is in MWh and money in EUR. A positive payment goes to the portfolio.\n")
    print_table(
        ["hour", "sold", "bought", "metered", "imbalance", "from the exchange", "from the grid"],
        (
            [
                period["start"][11:16],
                *(_figure(position[name]) for name in ("sold", "bought", "metered", "open")),
                *(
                    _figure(str(-Decimal(period["participants"].get(account, {}).get(part, 0))))
                    for account, part in (("outside:exchange", "day_ahead"), ("outside:grid", "real_time"))
                ),
            ]
            for period, position in zip(periods, positions, strict=True)
        ),
    )
    short = periods[_SHORT_HOUR]
    say(f"\nAt {_SHORT_HOUR}:00 the wind fell short. Every imbalance got the short price, a surplus too.\n")
    print_table(
        ["account", "imbalance", "day-ahead", "real-time"],
        (
            [name, *map(_figure, (share["details"]["imbalance_mwh"], share["day_ahead"], share["real_time"]))]
            for name, share in short["participants"].items()
        ),
    )
    return [
        f"portfolio position {MARKET} --day {DAY} --by-member",
        f"trade list --market {MARKET} --day {DAY}",
        f"explain {short['id']} {list(MEMBERS)[-1]}",
    ]
