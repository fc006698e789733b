"""`twosettle network read`: a grid file as a network, or as a case with the grid's own loads and offers."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.output import AsJson, say
from twosettle.errors import Refusal, printable

if TYPE_CHECKING:
    from twosettle.formats.grids import GridFile, GridOptions
    from twosettle.studies.network_case import GridCase

app = typer.Typer()
network = group(app, "network", "Read grids from MATPOWER case files and tables of lines.")


@network.command()
def read(
    file: Annotated[
        Path, typer.Argument(help="A MATPOWER .m file, which is never run, or a table of lines.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the network, as JSON.")] = None,
    case: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a case with the grid's own loads and offers.")
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Clear that case, and print its cost.")] = False,
    convention: Annotated[
        Literal["matpower", "pglib"],
        typer.Option(help="The susceptance: 1/(x*tap), or x/(r^2 + x^2) as in PGLib's published DC costs."),
    ] = "matpower",
    phase_shifts: Annotated[
        bool | None, typer.Option(help="By default they apply under matpower, and not under pglib.")
    ] = None,
    steps: Annotated[int, typer.Option(min=1, max=990, help="Steps that stand for a quadratic cost.")] = 20,
    load_price: Annotated[
        float, typer.Option(min=1, max=1e9, help="What loads bid. Output that must run asks minus this.")
    ] = 100_000,
    encoding: Annotated[str | None, typer.Option(help="A table's code page, such as cp1250.")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="A table's decimal mark.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook that has the lines.")] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(help="A column, or a part such as mpc.if, to leave out. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say what a grid file holds, and write it as a network or as a case file."""
    from twosettle.formats.grids import Convention, GridOptions
    from twosettle.studies.network_case import grid_case

    if any(path and path.exists() and file.exists() and path.samefile(file) for path in (out, case)):
        raise Refusal("invalid_option", f"{file} would be written over: name another file")
    options = GridOptions(Convention(convention), phase_shifts, encoding, decimal, sheet, ignore or ())
    grid = _read(file, options)
    if out and grid.beyond_network:
        raise Refusal(
            "unsupported_condition", f"{grid.beyond_network}, which a network alone cannot say", "--out"
        )
    lines = grid.network.lines
    summary: dict[str, Any] = {
        "format": grid.format,
        "nodes": len(grid.network.node_index),
        "lines": len(lines),
    }
    summary["links"] = sum(line.reactance is None for line in lines)
    if grid.format != "JSON":
        summary |= {"convention": convention, "susceptance": options.convention.formula}
        summary["phase_shifts"] = options.shifting
    if grid.loads_mw:
        summary |= {"load_mw": round(sum(grid.loads_mw.values()), 6), "generators": len(grid.units or ())}
    notes = grid.notes
    if case or clear:
        made = grid_case(grid, steps, load_price)
        summary |= {"cost_constant": round(made.constant, 6), "cost_error": round(made.error, 6)}
        summary |= _cleared(made) if clear else {}
        notes = notes + made.notes
        if case:
            case.write_text(json.dumps(made.case) + "\n")
    if out:
        out.write_text(grid.network.model_dump_json(exclude_defaults=True) + "\n", "utf-8")
    if as_json:
        say(json.dumps(summary | {"notes": notes}))
        return
    for name, value in summary.items():
        say(f"{name.replace('_', ' ')}: {_text(value)}{_GLOSSES.get(name, '')}")
    for note in notes:
        say(f"note: {printable(note)}")


def _read(file: Path, options: "GridOptions") -> "GridFile":
    from twosettle.cli.asking import Answer, asking
    from twosettle.formats.grids import read_grid

    found = []

    def run(answers: list[Answer]) -> None:
        ignored = [*options.ignore, *(name for each in answers for name in each.get("ignore", ()))]
        given: Answer = {name: value for each in answers for name, value in each.items()} | {
            "ignore": ignored
        }
        found.append(read_grid(file, replace(options, **given)))

    asking(run)
    return found[0]


_GLOSSES = {
    "cost_constant": " (the hour's cost is this, less the case's objective)",
    "cost_error": " (the most that steps add to curved costs)",
}


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:,.2f}" if isinstance(value, float) else str(value)


def _cleared(made: "GridCase") -> dict[str, Any]:
    from twosettle.cases import read_case

    case = read_case(made.case)
    outcome = case.mechanism.clear(case.book)
    unserved = made.unserved_mwh({name: float(award.quantity) for name, award in outcome.awards.items()})
    prices = [price for price in outcome.report["prices"].values() if price is not None]
    if unserved:
        made.notes.append(
            "the load cannot all be served, or output that must run be taken, so there is no cost"
        )
    return {
        "cost": None if unserved else round(made.constant - float(outcome.objective), 4),
        "unserved_mwh": unserved,
        "lowest_price": min(prices, default=None),
        "highest_price": max(prices, default=None),
        "binding_lines": len(outcome.report["binding"]),
        "congestion_rent": outcome.report["congestion_rent"],
    }
