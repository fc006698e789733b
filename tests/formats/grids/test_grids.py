import csv
import gzip
import json
import math
from collections import defaultdict

import numpy as np
import pytest

from tests.cli.conftest import sh  # noqa: F401
from twosettle.cases import answer, load_case, read_case
from twosettle.errors import Refusal
from twosettle.formats.grids import Convention, GridOptions, read_grid
from twosettle.mechanisms.network.grid import Grid
from twosettle.mechanisms.network.report import flows_mw
from twosettle.studies.network_case import grid_case

PGLIB = GridOptions(Convention.PGLIB)
SYNTHETIC = """function mpc = triangle
%{
mpc.bus = [9 9 9 9 9];
%}
mpc.version = '2';  % it's synthetic
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0;
    2 2 -10 0 0;
    3 1 95 0 5;
    4 4 50 0 0;
];
mpc.gen = [
    1, 0, 0, 0, 0, 1, 100, 1, 200, 10
    2, 0, 0, 0, 0, 1, 100, 1, 100, -20
    3, 0, 0, 0, 0, 1, 100, 0, 500, 0
];
mpc.branch = [
    1 2 0.05 0.1 0 0  0 0 0 0 1 -360 360;
    2 3 0    0.05 0 0 0 0 2 0 1 ...
        0 0;
    1 3 0    0.1 0 50 0 0 0 0 1 -360 360;
    1 3 0    0   0 50 0 0 0 0 0 -360 360;
    3 4 0    0.1 0 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 3 0 10 7 0; 1 0 0 2 0 0 100 3e3; 2 0 0 2 1 0 0 0];
mpc.bus_name = { 'a%'; 'b}'; 'c'; 'd' };
"""


def read(text, options=None, name="grid.m"):
    return read_grid((name, text.encode() if isinstance(text, str) else text), options)


def cost(grid, **options):
    made = grid_case(grid, **options)
    found = answer(read_case(made.case))
    unserved = made.unserved_mwh({name: own["award"] for name, own in found["participants"].items()})
    return None if unserved else made.constant - float(found["objective"]), found


def test_a_case_has_its_lines_loads_and_costs():
    grid = read(SYNTHETIC)
    assert [(line.reactance, line.limit_mw) for line in grid.network.lines] == [
        (0.1, None),
        (0.1, None),
        (0.1, 50),
    ]
    assert grid.loads_mw == {"bus-1": 0, "bus-2": -10, "bus-3": 100}
    total, found = cost(grid)
    assert total == pytest.approx(7 + 50 * 10 + 40 * 30)
    assert found["prices"] == {"bus-1": 10, "bus-2": 30, "bus-3": 50}
    assert [line.reactance for line in read(SYNTHETIC, PGLIB).network.lines] == pytest.approx(
        [0.125, 0.05, 0.1]
    )


@pytest.mark.parametrize(
    "encode", [gzip.compress, lambda data: data.decode().replace("\n", "\r\n").encode("utf-16")]
)
def test_packing_and_encoding_change_nothing(encode):
    assert read(encode(SYNTHETIC.encode())) == read(SYNTHETIC)


def test_a_phase_shift_moves_the_flows_unless_it_is_left_out():
    shifted = SYNTHETIC.replace(
        "0.1 0 50 0 0 0 0 1 -360 360;\n    1 3", "0.1 0 0 0 0 0 3 1 -360 360;\n    1 3"
    )
    with_shift, without = (
        cost(read(shifted, GridOptions(phase_shifts=on)))[1]["flows"] for on in (None, False)
    )
    circling = math.radians(3) * 100 / 0.3
    assert np.subtract(with_shift, without) == pytest.approx([circling, circling, -circling], abs=1e-5)
    assert not any(line.shift_mw for line in read(shifted, PGLIB).network.lines)


def test_an_angle_limit_bounds_the_flow():
    line = read(SYNTHETIC.replace("0 1 -360 360;\n    2 3", "0 1 -1 2;\n    2 3")).network.lines[0]
    assert (line.limit_mw, line.reverse_limit_mw) == pytest.approx((math.radians(2_000), math.radians(1_000)))


@pytest.mark.parametrize("steps", [1, 7, 200])
def test_a_quadratic_cost_becomes_steps_within_the_stated_error(steps):
    grid = read(SYNTHETIC.replace("3 0 10 7", "3 0.3 10 7"))
    # Unit 1 runs until its marginal cost, 10 + 0.6 × MW, is unit 2's 30.
    exact = 7 + 10 * 100 / 3 + 0.3 * (100 / 3) ** 2 + 30 * (90 - 100 / 3)
    error = grid_case(grid, steps).error
    assert error == pytest.approx(0.3 * (190 / steps) ** 2 / 4, rel=1e-4)
    assert 0 <= cost(grid, steps=steps)[0] - exact <= error


@pytest.mark.parametrize(
    ("old", "new", "code", "line"),
    [
        ("mpc.baseMVA = 100;", "mpc.baseMVA = 100;\nsystem('echo');", "not_plain_data", 7),
        ("mpc.bus_name", "mpc.branch(:, 4) = mpc.branch(:, 4) / 16;\nmpc.bus_name", "not_plain_data", 27),
        ("0 0 0];", "0 0 0] * 2;", "not_plain_data", 26),
        ("3 1 95", "3 1 90+5", "not_a_number", 10),
        ("3 1 95", "3 1 NaN", "not_a_number", 10),
        ("3 1 95", "2 1 95", "invalid_field", 10),
        ("3 1 95 0 5", "3 1 95 0", "broken_table", 10),
        ("1 3 0    0.1", "1 3 0    0", "zero_reactance", 22),
        ("1 3 0    0.1", "1 1 0    0.1", "line_to_itself", 22),
        ("1 3 0    0.1", "1 7 0    0.1", "unknown_node", 22),
    ],
)
def test_a_faulty_case_is_refused_with_its_line(old, new, code, line):
    with pytest.raises(Refusal) as caught:
        read(SYNTHETIC.replace(old, new))
    assert caught.value.code == code
    assert caught.value.field.startswith(f"grid.m, line {line}")


@pytest.mark.parametrize(
    "table",
    [
        "from,to,reactance,limit_mw,reverse_limit_mw\na,b,0.25,40,\nb,c,,0,6\n",
        "Grid\n\nTo;From Bus;X;Limit (MW);Reverse limit;Status\nb;a;0,25;40;;1\nc;b;;0;6;1\nc;a;1;1;;0\n",
        '{"network": {"lines": [{"from": "a", "to": "b", "reactance": 0.25, "limit_mw": 40},'
        '{"from": "b", "to": "c", "limit_mw": 0, "reverse_limit_mw": 6}]}}',
    ],
)
def test_a_table_of_lines_is_read(table):
    assert read(table, name="lines").network.model_dump(exclude_defaults=True)["lines"] == [
        {"from": "a", "to": "b", "reactance": 0.25, "limit_mw": 40},
        {"from": "b", "to": "c", "limit_mw": 0, "reverse_limit_mw": 6},
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from,to,x\na,b,1\nb,c,0\n", "line 3, reactance: the line from 'b' to 'c' has a reactance of zero"),
        ("from,to,x\na,b,high\n", "line 2: 'high' is not a number"),
        ("from,to,x\na,b,0,5\n", "line 2: the row .* has 4 cells"),
        ("from,to,x,angle\na,b,1,5\n", "line 2: a phase shift in degrees"),
        ("from,to,limit,rating\na,b,1,2\n", "say the same"),
        ("time,mw\n1,2\n", "no table with the columns from, to"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(table, message):
    with pytest.raises(Refusal, match=message):
        read(table)


@pytest.mark.parametrize(
    ("part", "name"),
    [
        ("mpc.reserves.req = 25;", "mpc.reserves.req"),
        ("mpc.A = [1 0 0];", "mpc.A"),
        ("mpc.dcline = [1 3 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.01];", "losses"),
    ],
)
def test_a_part_that_may_change_the_answer_is_left_out_only_if_the_user_says(part, name):
    with pytest.raises(Refusal, match=f"--ignore {name}"):
        read(SYNTHETIC + part)
    assert read(SYNTHETIC + part, GridOptions(ignore=[name])).loads_mw == read(SYNTHETIC).loads_mw


def test_parts_that_change_nothing_need_no_option():
    assert read(SYNTHETIC + "mpc.areas = [1 1];\nmpc.dclinecost = [2 0 0 2 0 0];\nmpc.A = [];") == read(
        SYNTHETIC
    )


def test_the_command_states_the_convention_and_writes_a_case_that_clears(sh, tmp_path):  # noqa: F811
    (tmp_path / "grid.m").write_text(SYNTHETIC)
    assert "convention: matpower" in sh("network read grid.m")
    [summary] = sh.json("network read grid.m --case hour.json --out grid.json --clear")
    assert (summary["nodes"], summary["cost"], summary["binding_lines"]) == (3, 1_707, 1)
    assert summary["cost_constant"] - answer(load_case("hour.json"))["objective"] == 1_707
    assert (
        json.loads((tmp_path / "grid.json").read_text())
        == json.loads((tmp_path / "hour.json").read_text())["auction"]["network"]
    )
    assert "written over" in sh.attempt("network read grid.m --case grid.m")[0]


@pytest.mark.parametrize(
    ("name", "published"),
    [
        *(("5_pjm", 17_480), ("14_ieee", 2_051.5), ("30_ieee", 7_472.8), ("118_ieee", 93_101)),
        *(("300_ieee", 517_850), ("1354_pegase", 1_218_200), ("2869_pegase", 2_386_400)),
        *(("9241_pegase", 6_028_700), ("5_pjm__sad", None)),
    ],
)
def test_a_pglib_grid_has_its_published_cost(real_data, name, published):
    [path] = (real_data / "pglib").glob(f"pglib_opf_case{name}.m*")
    total, _ = cost(read_grid(path, PGLIB))
    assert (total and float(f"{total:.5g}")) == published


def test_rts_gmlc_has_its_cost_and_one_price(real_data):
    total, found = cost(read_grid(real_data / "rts-gmlc/network/RTS_GMLC.m"))
    assert total == pytest.approx(225_806.07, abs=0.005)
    assert {round(price, 2) for price in found["prices"].values()} == {34.01}


def test_the_plexos_flows_of_rts_gmlc_follow_from_its_table_of_lines(real_data):
    folder = real_data / "rts-gmlc" / "network"
    assert len(read_grid(folder / "branch.csv").network.lines) == 120
    network = read_grid(folder / "branch.csv", GridOptions(ignore=["Tr Ratio"])).network
    for row in list(csv.DictReader((folder / "PLEXOS_DA_solution_flow.csv").read_text().splitlines()))[::24]:
        theirs, injections = [float(row[line.id]) for line in network.lines], defaultdict(float)
        for line, flow in zip(network.lines, theirs, strict=True):
            injections[line.source] += flow
            injections[line.target] -= flow
        grid = Grid(network)
        ours = flows_mw(grid, grid.flows(np.array([[injections[node] for node in grid.nodes]])), 1)
        assert ours[0] == pytest.approx(theirs, abs=1e-3)
