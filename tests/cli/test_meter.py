import json
import subprocess
import sys
from decimal import Decimal

import typer
from typer.testing import CliRunner

from twosettle.cli.reading_options import with_read_options
from twosettle.formats.options import ReadOptions

TABLE = (
    "meter;start;value\n[bold]süd;13.03.2025 00:00;123456789,123456789012\n"
    "[bold]süd;13.03.2025 00:15;-0,0001\n"
)


def meter_read(tmp_path, content, *arguments):
    (tmp_path / "farm.csv").write_text(content, encoding="utf-8")
    command = [sys.executable, "-m", "twosettle", "meter", "read", tmp_path / "farm.csv", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def test_json_lines_hold_exact_numbers(tmp_path):
    done = meter_read(tmp_path, TABLE, "--timezone", "Europe/Berlin", "--unit", "kWh", "--json")
    first, second = (json.loads(line, parse_float=Decimal) for line in done.stdout.splitlines())
    assert first == {
        "meter": "[bold]süd",
        "start": "2025-03-12T23:00:00Z",
        "end": "2025-03-12T23:15:00Z",
        "mwh": Decimal("123456.789123456789012"),
        "quality": "actual",
    }
    assert second["mwh"] == Decimal("-0.0000001")


def test_the_summary_never_adds_readings_of_different_lengths(tmp_path):
    rows = "".join(
        f"[bold]a,2025-03-01T00:{start}Z,{minutes},4\n"
        for start, minutes in (("00", 60), ("00", 15), ("30", 15))
    )
    done = meter_read(tmp_path, "meter,start,minutes,MW\n" + rows)
    summary = [line.split() for line in done.stdout.splitlines()[-2:]]
    assert [line[:2] + line[4:] for line in summary] == [
        ["[bold]a", "15", "2", "0", "0", "1", "2"],
        ["[bold]a", "60", "1", "0", "0", "0", "4"],
    ]


def test_a_fault_on_the_last_line_prints_no_reading(tmp_path):
    done = meter_read(tmp_path, TABLE + "b;13.03.2025 00:00;x", "--timezone", "UTC", "--unit", "Wh", "--json")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("twosettle: farm.csv, line 4: column 'value': 'x' is not a number")


def test_any_command_can_take_the_options():
    app, seen = typer.Typer(), []

    @app.command()
    @with_read_options
    def push(name: str, reading: ReadOptions, meter: str = "") -> None:
        seen.append((name, reading, meter))

    flags = "x --meter own --where a=1 --where b=2 --stamps end --until-next --interval-minutes"
    assert CliRunner().invoke(app, [*flags.split(), "5"]).exit_code == 0
    assert seen == [
        ("x", ReadOptions(where=["a=1", "b=2"], stamps="end", until_next=True, interval_minutes=5), "own")
    ]
    assert CliRunner().invoke(app, [*flags.split(), "0"]).exception.field == "--interval-minutes"
