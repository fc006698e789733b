"""Prints `twosettle demo --live` as it runs."""

import sys

from twosettle.cli.output import print_table, say
from twosettle.core.remote import Remote
from twosettle.studies.replay.demos import Demo
from twosettle.studies.replay.live import LivePeriod


def _say_row(*cells: str) -> None:
    say("".join(cell.rjust(9) for cell in cells))
    sys.stdout.flush()


def play_live(remote: Remote, demo: Demo, hour: int, speed: int) -> str:
    """Play one hour of the demo's day, and return its auction."""
    period = LivePeriod(remote, demo.scenario, hour)
    say(f"A synthetic hour: {demo.about}.")
    say(f"At each sample of the output, each {demo.bidder} is told its power for the time left, in MW.\n")
    _say_row("minute", "output", *period.instructed)
    for step in period.play(speed):
        _say_row(str(step.minute), *(f"{mw:.2f}" for mw in (step.output_mw, *step.told_mw.values())))
    rows = [
        [each["participant"], *(f"{float(each[name]):.2f}" for name in ("award", "told", "delivered"))]
        for each in period.settle()
    ]
    say(
        "\nThe meters are read, and the hour is settled: provisionally, since it has not yet ended. In MWh:\n"
    )
    print_table([demo.bidder, "awarded", "told", "delivered"], rows)
    return period.auction
