"""Readings and realisations of older schemas are the same after the migration."""

import hashlib
from contextlib import closing

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, Table, insert

from tests.support.market import HOUR, NOON
from twosettle.events.readings import Realisation
from twosettle.processors.metering.publish import realise_changes
from twosettle.processors.metering.queries import (
    ReadingWindow,
    Span,
    list_readings,
    published,
    require_reading,
    strips,
)
from twosettle.processors.settlement.queries import known_realisations
from twosettle.runtime.columns import Moment
from twosettle.runtime.migrate import MIGRATIONS, migrate
from twosettle.runtime.store import Store

READING = {"series": "meter:farm", "version": 1, "quality": "actual", "state": "accepted", "sender": "scada"}


def upgraded(url, revision, **tables):
    """A store that had these rows at that revision."""
    store, config = Store(url), Config()
    config.set_main_option("script_location", str(MIGRATIONS))
    with store.write() as tx:
        tx.lock("migrate", [""])
        config.attributes["connection"] = tx.connection
        command.upgrade(config, revision)
        for name, rows in tables.items():
            table = Table(name, MetaData(), autoload_with=tx.connection)
            for column in {"start", "end", "received_at"} & set(table.c.keys()):
                table.c[column].type = Moment()
            tx.connection.execute(insert(table), rows)
    migrate(store)
    return closing(store)


def test_old_early_readings_are_flagged_unless_that_could_change_a_payment(tmp_path):
    # Start and end in hours, and whether it came early. The second overlaps only an early one.
    sent = {"a": (0, 1, True), "b": (2, 3, True), "c": (2, 4, True), "d": (3, 4, False)}
    rows = [
        READING
        | {"start": NOON + start * HOUR, "end": NOON + end * HOUR, "id": name * 20, "value": 1}
        | {"received_at": NOON if is_early else NOON + 9 * HOUR}
        for name, (start, end, is_early) in sent.items()
    ]
    with (
        upgraded(f"sqlite:///{tmp_path / 'old.db'}", "0002", metering_readings=rows) as store,
        store.read() as tx,
    ):
        stored = list_readings(tx, "meter:farm", ReadingWindow()).readings
    assert [each.id for each in stored if each.early] == ["a" * 20]


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.e2e)])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'old.db'}"
    return request.getfixturevalue("postgres").new_database()


def test_single_readings_become_strips_and_keep_their_ids_and_their_realisations(url):
    def hour(number, version=1, state="accepted", held_for=None):
        times = {"start": NOON + number * HOUR, "end": NOON + (number + 1) * HOUR, "received_at": NOON}
        own = {"id": f"{version:010}{number:010}", "value": number, "version": version}
        return READING | times | own | {"state": state, "held_for": held_for}

    odd = {7: hour(7, state="struck"), 8: hour(8, 1, "held", "too large"), 9: hour(9, 1, "accepted", "large")}
    readings = [odd.get(number) or hour(number) for number in range(6_000) if number != 20]
    readings += [hour(number, version=2) for number in range(30, 40)]
    period = {"start": NOON + 35 * HOUR, "end": NOON + 36 * HOUR}
    realisation = Realisation(
        series="meter:farm",
        **period,
        sequence=2,
        value="0.000035",
        readings=[hour(35, 2)["id"]],
        unreviewed_peak_w=35,
    )
    content = f"{realisation.value}\nNone\n{realisation.readings}"
    where = period | {"series": "meter:farm", "sequence": 2}
    old = {
        "metering_readings": readings,
        "metering_series": [{"series": "meter:farm", "longest_seconds": 3_600}],
        "metering_periods": [period],
        "metering_realisations": [where | {"digest": hashlib.sha256(content.encode()).hexdigest()[:32]}],
        "settlement_realisations": [where | {"body": realisation.model_dump_json(exclude_none=True)}],
    }
    with upgraded(url, "0015", **old) as store, store.write() as tx:
        stored = list_readings(tx, "meter:farm", ReadingWindow(limit=10_000)).readings
        assert {(each.id, each.start, each.value, each.state, each.held_for) for each in stored} == {
            (each["id"], each["start"], f"0.{each['value']:06}", each["state"], each["held_for"])
            for each in readings
        }
        assert len(tx.rows(strips.select())) == 1 + 3 + 1 + 60 + 1
        assert require_reading(tx, hour(4_321)["id"]).value == "0.004321"
        assert dict(known_realisations(tx, [period["start"]])[Span(**period)]) == {"meter:farm": realisation}
        assert realise_changes(tx, {"meter:farm": [Span(**period)]}) == []
        tx.write(published.delete())
        (again,) = realise_changes(tx, {"meter:farm": [Span(**period)]})
        assert again.series["meter:farm"].readings == realisation.readings
