import pytest

from twosettle.errors import Refusal
from twosettle.formats.grids import read_grid


def read(text):
    return read_grid(("lines.csv", text.encode()))


def test_a_total_and_a_row_of_units_are_no_lines():
    plain = read("from,to,limit_mw\na,b,5\nb,c,6\n")
    assert read("from,to,limit\n-,-,MW\na,b,5\nb,c,6\nTotal,,11\n") == plain


def test_a_share_of_the_rating_applies():
    assert read("bus0,bus1,s_nom,s_max_pu\na,b,500,0.7\n").network.lines[0].limit_mw == 350


@pytest.mark.parametrize("name", ["Hill", "hill ", "hill."])
def test_nodes_that_are_nearly_alike_are_refused_in_json_too(name):
    with pytest.raises(Refusal, match="nearly alike"):
        read(f'{{"lines": [{{"from": "hill", "to": "town"}}, {{"from": "{name}", "to": "town"}}]}}')


def test_units_in_headers_and_buses_written_as_decimals_are_read():
    grid = read("From Bus,To Bus,Reactance (Ohm),Rating (MVA)\n1.0,2,4,50\n2.0,1,,60\n")
    assert grid.network.model_dump(exclude_defaults=True)["lines"] == [
        {"from": "1", "to": "2", "reactance": 4, "limit_mw": 50},
        {"from": "2", "to": "1", "limit_mw": 60},
    ]
    assert grid.notes == ["1 row(s), from line 3, have no reactance, and so are links"]


@pytest.mark.parametrize("headers", ["susceptance,limit", "Limit (kW),x", "x,num_parallel", "x,derating"])
def test_a_column_that_stands_for_the_reactance_or_the_limit_is_not_passed_over(headers):
    with pytest.raises(Refusal, match="would not be read"):
        read(f"from,to,{headers}\nA,B,10,5\n")
