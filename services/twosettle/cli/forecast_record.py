"""`twosettle forecast record`."""

from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, Time, print_table, say, show
from twosettle.core.remote import Remote

app = typer.Typer()
forecast = group(app, "forecast", "Send a generator's forecasts, and see how they have fared.")


def _print(found: dict[str, Any]) -> None:
    say(f"Periods: {found['periods']:,}, on {found['days']:,} days from {found['start']} to {found['end']}\n")
    figures = {"forecast": "forecast_mwh", "metered": "metered_mwh", "bias": "bias_mwh"}
    figures["pinball loss"] = "pinball_loss_mwh"
    print_table(["mean", "MWh"], [(label, f"{found[name]:.3f}") for label, name in figures.items()])
    say()
    rows = [(f"{each['level']:.2f}", f"{each['observed']:.2f}") for each in found["calibration"][1::2]]
    print_table(["quantile", "share of outputs below it"], rows)
    if found["unread"]:
        say(f"\nPast periods left out, for want of an actual reading: {found['unread']:,}.")
    if found["too_hopeful"]:
        chance = f"at most {max(found['chance'], 1e-6):.2g}"
        say(f"\nTOO HOPEFUL: output falls short. The chance of that with honest forecasts is {chance}.")
    else:
        say("\nThe record does not show that the forecasts are too hopeful.")


@forecast.command()
@connected
def record(
    remote: Remote,
    market: str,
    participant: Annotated[str | None, typer.Option(help="Judge the forecasts in this one's bids.")] = None,
    start: Time = None,
    end: Time = None,
    as_json: AsJson = False,
) -> None:
    """Compare a market's forecasts with its meters: calibration, bias and pinball loss."""
    path = f"/markets/{quote(market, safe='')}/forecast-record"
    found = remote.get(path, participant=participant, start=start, end=end)
    if as_json:
        show([found], as_json)
    elif found["periods"]:
        _print(found)
    else:
        say("No period has both a forecast and actual readings. For forecasts in bids, give --participant.")
