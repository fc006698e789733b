"""PostgreSQL takes many values at once, and SQLite one by one. Both must keep every value as it is."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import BigInteger, Boolean, Column, Double, LargeBinary, MetaData, Table, Text, select

from twosettle.runtime import outbox
from twosettle.runtime.columns import Key, Moment, Total
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.migrate import migrate
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store

THINGS = Table(
    "things",
    MetaData(),
    Column("name", Key, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("total", Total),
    Column("share", Double),
    Column("flag", Boolean),
    Column("raw", LargeBinary),
    Column("note", Text),
)
NAMES = ["", "NULL", "null", " a ", "a,b", "{a}", 'say "x"', "back\\slash", "it's", "%s %(x)s :x $1", "é\n風"]
NAMES += ["\\n", "\\\n", "\n\\.\n", "\r\t\b\f\x01\x7f", '\\"', "\\u0041\\", "],[", "😀"]
START = datetime(2030, 1, 10, 12, 0, 0, 1, UTC)
ROWS = [
    {
        "name": name,
        "at": START + timedelta(hours=n),
        "total": (-1000) ** (n % 12) if n else None,
        "share": n / 7,
        "flag": [True, False, None][n % 3],
        "raw": name.encode() + b"\x00\xff",
        "note": None,
    }
    for n, name in enumerate(NAMES)
]


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.e2e)])
def store(request, tmp_path):
    is_sqlite = request.param == "sqlite"
    url = (
        f"sqlite:///{tmp_path}/store.db" if is_sqlite else request.getfixturevalue("postgres").new_database()
    )
    with closing(Store(url)) as store:
        THINGS.create(store.engine)
        yield store


@pytest.mark.parametrize("way", ["upsert", "append"])
def test_awkward_values_are_stored_and_found_as_they_are(store, way):
    with store.write() as tx:
        getattr(tx, way)(THINGS, ROWS if way == "upsert" else [tuple(row.values()) for row in ROWS])
    with store.read() as tx:
        pairs = [(name, name) for name in NAMES[1:]]
        found = tx.rows_by_pair(select(THINGS.c.name), THINGS.c.name, THINGS.c.name, pairs)
        assert sorted(row.name for row in found) == sorted(NAMES[1:])
        many = [*NAMES[1:], *map(str, range(40_000))]
        assert len(tx.rows(select(THINGS).where(tx.among(THINGS.c.name, many)))) == len(NAMES) - 1
        for column in (THINGS.c.name, THINGS.c.at):
            for wanted in (ROWS, ROWS[::2], ROWS[1:2], []):
                found = tx.rows_in(select(THINGS), column, [row[column.name] for row in wanted])
                assert sorted((row._asdict() for row in found), key=lambda row: row["at"]) == wanted


def test_a_number_too_large_for_its_column_is_the_fault_of_its_record_and_is_not_cut(store):
    (amounts := Table("amounts", MetaData(), Column("micros", BigInteger))).create(store.engine)
    with pytest.raises(Exception, match=r"too large|out of range") as raised, store.write() as tx:
        tx.append(amounts, [(2**64 + 5,)])
    assert is_record_fault(raised.value)


@pytest.mark.parametrize(("keep_first", "notes"), [(False, ["fourth", "third"]), (True, ["first", "second"])])
def test_of_rows_with_one_key_the_last_stands_or_the_first(store, keep_first, notes):
    later = [("b", "second"), ("b", "third"), ("a", "fourth")]
    with store.write() as tx:
        tx.upsert(THINGS, [{"name": "a", "at": START, "note": "first", "total": 7}])
        rows = [{"name": name, "at": START, "note": note} for name, note in later]
        tx.upsert(THINGS, rows, keep_first=keep_first)
        found = tx.rows(select(THINGS.c.note, THINGS.c.total).order_by(THINGS.c.name))
    assert found == [(notes[0], 7), (notes[1], None)]


def test_the_outbox_keeps_a_large_batch_whole_and_in_order_in_small_rows(store):
    migrate(store)
    sizes = [None, 0, 900_000, *[170_000] * 12, 5]
    records = [
        Outgoing("books", None if size is None else bytes([n]) * size, {"n": str(n)}, str(n))
        for n, size in enumerate(sizes)
    ]
    with store.write() as tx:
        staged = outbox.add(tx, records)
    assert outbox.unsent(store) == staged
    assert [record for row in staged for record in row.records] == records
    assert [len(row.records) for row in staged] == [3, 4, 4, 4, 1]
