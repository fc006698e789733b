import io
import json
from pathlib import Path

import openpyxl
import pytest

from tests.cli.conftest import sh
from tests.support.repairs import refusal_of

__all__ = ["sh"]
ROWS = [
    ["Participant", "Name", "Capacity (MW)", "Credit limit", "Node", "Meter", "Meter capacity MW"],
    ["farm", "Ferme Émile", 4.5, None, 7, "farm-1", 2],
    ["farm", None, None, None, None, "farm-2", 2.5],
    ["mill", "=Mill", None, 10000, None, None, None],
]


def as_text(separator=",", mark="."):
    cells = [["" if cell is None else str(cell).replace(".", mark) for cell in row] for row in ROWS]
    return "\r\n".join(separator.join(row) for row in cells)


def as_workbook():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in ROWS:
        book.active.append(row)
    book.active["B4"].data_type = "s"
    book.save(saved)
    return saved.getvalue()


def upload(desk, data, **query):
    return desk.remote.post(
        "/uploads/participants", data if isinstance(data, bytes) else data.encode(), **query
    )


@pytest.mark.parametrize(
    "data",
    [as_text(), as_text(";", ",").encode("cp1252"), as_text("\t").encode("utf-16"), as_workbook()],
    ids=["csv", "european", "utf-16", "xlsx"],
)
def test_a_spreadsheet_registers_everyone_once(desk, data):
    assert upload(desk, data, dry_run=True)["keys"] == [] == desk.remote.get("/participants")
    farm_key, _ = upload(desk, data)["keys"]
    (farm,) = desk.remote.acting_as(farm_key["token"]).get("/participants")
    assert (farm["name"], farm["capacity_mw"], farm["node"]) == ("Ferme Émile", 4.5, "7")
    assert [(each["id"], each["capacity_mw"]) for each in desk.remote.get("/meters")] == [
        ("farm-1", 2),
        ("farm-2", 2.5),
    ]
    assert upload(desk, data)["keys"] == []
    assert farm_key["token"] not in json.dumps(desk.remote.get("/actions"))


def test_an_empty_cell_leaves_what_is_registered(desk):
    upload(desk, as_text())
    upload(desk, "id,name,credit_limit,meter\nmill,Old Mill,,\nfarm,,,farm-1")
    assert desk.remote.get("/participants")[1]["credit_limit"] == "10000.000000"
    assert desk.remote.get("/meters")[0]["capacity_mw"] == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,capacity_mw\na,1\nb,-1", "line 3: capacity_mw"),
        ("id,credit_limit\na,1\nb,-", "line 3: credit_limit"),
        ("id;credit_limit\na;1.000", "thousands mark"),
        ("id,credit\na,1", "has no field 'credit'"),
        ("id,meter\na,m\nb,m", "another participant on line 2"),
        ("id,name\na,A\na,B", "another name on line 2"),
        ("id,meter,market\na,m,\nb,n,nowhere", "line 3: market"),
        ("id,name\na,A,B", "3 cells and the header 2"),
        ("id,name\n,A", "line 2: participant"),
        ("id\na\ntwosettle", "line 3"),
        ("id\n../a", "line 2: id"),
        ("id", "1 to 10,000 rows"),
    ],
)
def test_one_bad_row_registers_nothing_and_is_named(desk, text, cause):
    assert cause in str(refusal_of(upload, desk, text))
    assert desk.remote.get("/participants") == []


def test_the_command_writes_private_key_files_and_never_replaces_one(sh):
    Path("people.csv").write_text(as_text(), encoding="utf-8")
    Path("keys").mkdir()
    Path("keys/mill.key").write_text("another market's")
    assert "mill.key exists" in sh.attempt("participant import people.csv --keys keys")[0]
    assert sh.json("participant list") == []
    for _ in range(2):
        sh("participant import people.csv --keys new/keys")
    assert [each["id"] for each in sh.json("participant list --key-file new/keys/mill.key")] == ["mill"]
    assert Path("new/keys/mill.key").stat().st_mode & 0o077 == 0


def test_flags_settle_what_a_file_leaves_open(sh):
    Path("people.csv").write_bytes("id;name;credit_limit;Phone\nmill;Мельница;1.000;123".encode("cp1251"))
    sh("participant import people.csv --keys keys --encoding cp1251 --decimal comma --ignore-column Phone")
    (mill,) = sh.json("participant list")
    assert (mill["name"], mill["credit_limit"]) == ("Мельница", "1000.000000")
