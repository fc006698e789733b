"""`twosettle demo`."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from twosettle.cli.connection import DataDir, KeyFile, Token, Url, connect
from twosettle.cli.live_demo import play_live
from twosettle.cli.output import print_table, say
from twosettle.cli.portfolio_demo import show_aggregator
from twosettle.cli.replay import drive
from twosettle.core.money import text_micros
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats.forecasts import PastPeriod
from twosettle.studies.replay.demos import DEMOS, Demo

app = typer.Typer()
_SHORT_HOUR = 18


def _figure(*amounts: str) -> str:
    return f"{sum(map(text_micros, amounts)) / 1e6:,.2f}"


def _hour_row(auction: dict[str, Any], *sold: PastPeriod) -> list[str]:
    shares = auction["participants"].values()
    buyers = [share for share in shares if share["details"].get("kind", "buyer") == "buyer"]
    quantiles = zip(*(period.forecast["mwh"] for period in sold if period.forecast), strict=True)
    return [
        auction["start"][11:16],
        " / ".join(f"{sum(level):4.1f}" for level in quantiles),
        _figure(*(share["award"] for share in buyers)),
        _figure(*(each["value"] for each in auction["realisations"])),
        *(_figure(*(share[name] for share in shares)) for name in ("day_ahead", "real_time")),
    ]


def _print_day(remote: Remote, demo: Demo) -> dict[str, Any]:
    listed = remote.get("/auctions", market=demo.scenario.market["id"])["auctions"]
    auctions = [remote.get(f"/auctions/{each['id']}") for each in listed]
    say(f"\nA synthetic day: {demo.about}.")
    say(f"Energy is in MWh and money in EUR. A positive payment goes to the {demo.bidder}s.\n")
    print_table(
        ["hour", "forecast P10/P50/P90", "awarded", "metered", "day-ahead", "real-time"],
        map(_hour_row, auctions, *demo.scenario.sellers.values()),
    )
    short: dict[str, Any] = auctions[_SHORT_HOUR]
    say(f"\nAt {_SHORT_HOUR}:00 the wind fell short. The blocks that are cheapest to drop went without.\n")
    fields = ("award", "delivered", "day_ahead", "real_time")
    print_table(
        [demo.bidder, "awarded", "delivered", "day-ahead", "real-time"],
        (
            [name, *(_figure(share[field]) for field in fields)]
            for name, share in short["participants"].items()
        ),
    )
    say("\nBalances. A positive one is owed to its holder.\n")
    balances = remote.get("/ledger/balances")
    print_table(
        ["account", "balance", ""], ([b["account"], _figure(b["balance"]), b["currency"]] for b in balances)
    )
    for total in remote.get("/ledger/trial-balance"):
        say(f"\nTrial balance: {total['difference']} {total['currency']}")
    return short


def _show_auctions(remote: Remote, demo: Demo, live_speed: int | None) -> list[str]:
    """Plays and prints a day of auctions, or one of them live, and gives commands that say more."""
    if live_speed:
        short = play_live(remote, demo, _SHORT_HOUR, live_speed)
    else:
        drive(remote, demo.scenario)
        short = _print_day(remote, demo)["id"]
    return [f"ledger entries --auction {short}", f"explain {short} buyer-1"]


def _own_command() -> str:
    """Says how the user can call this program again, even from a virtual environment that is not active."""
    found = shutil.which("twosettle")
    if Path(sys.argv[0]).name == "__main__.py":
        return f"{shlex.quote(sys.executable)} -m twosettle"
    return (
        "twosettle"
        if found and Path(found).resolve() == Path(sys.argv[0]).resolve()
        else shlex.quote(sys.argv[0])
    )


@app.command()
def demo(
    mechanism: Annotated[
        Literal["random-power-vcg", "random-power-exchange", "portfolio"],
        typer.Option(help="One plant, a pool of them, or an aggregator's portfolio."),
    ] = "random-power-vcg",
    live: Annotated[
        bool, typer.Option("--live", help="Play one period, with telemetry and live instructions.")
    ] = False,
    speed: Annotated[int, typer.Option(min=100, help="With --live: how much faster than the clock.")] = 200,
    data_dir: DataDir = None,
    url: Url = None,
    token: Token = None,
    key_file: KeyFile = None,
) -> None:
    """Clear and settle a synthetic day, by default in ./twosettle-demo."""
    if not url and not data_dir and not os.environ.get("TWOSETTLE_DATABASE_URL"):
        data_dir = Path("twosettle-demo")
    if live and mechanism == "portfolio":
        raise Refusal(
            "invalid_field", "a portfolio gives no live instructions: leave out --live or --mechanism"
        )
    with connect(data_dir, url, token, key_file, create=True) as remote:
        if mechanism == "portfolio":
            queries = show_aggregator(remote)
        else:
            queries = _show_auctions(remote, DEMOS[mechanism](), speed if live else None)
    flags = {"--url": url, "--key-file": key_file, "--data-dir": data_dir}
    where = "".join(f" {flag} {shlex.quote(str(value))}" for flag, value in flags.items() if value)
    say("\nTo query this ledger:\n")
    for command in ("ledger balances", *queries):
        say(f"  {_own_command()} {command}{where}")
    if data_dir:
        say(f"  {_own_command()} serve{where}    # the console; sign in with {data_dir / 'operator.key'}")
