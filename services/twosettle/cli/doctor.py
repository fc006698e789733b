"""`twosettle doctor`."""

from contextlib import closing

import typer

from twosettle.cli.connection import DataDir
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.progress import working
from twosettle.errors import printable

app = typer.Typer()


@app.command()
def doctor(data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """Check the store and the brokers that the settings name, and say what to change.

    It changes no setting. The exit status is 1 if there is a problem, and 0 if there is only advice.
    """
    from twosettle.processors.wiring import reach_store
    from twosettle.runtime.doctor import examine
    from twosettle.settings import load_settings

    settings = load_settings(data_dir=data_dir)
    with working("Checking"), closing(reach_store(settings)) as store:
        findings = examine(store, settings.broker)
    problems = sum(finding.level == "problem" for finding in findings)
    if as_json:
        show((finding._asdict() for finding in findings), as_json)
    else:
        for finding in findings:
            say(f"{finding.level}: {printable(finding.text)}")
        say(f"Problems: {problems}." if problems else "No problem was found.")
    raise typer.Exit(1 if problems else 0)
