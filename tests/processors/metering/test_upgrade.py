from alembic import command
from alembic.config import Config
from sqlalchemy import column, insert, select, table

from tests.support.market import HOUR, NOON
from twosettle.processors.metering.tables import readings
from twosettle.runtime.migrate import MIGRATIONS, migrate
from twosettle.runtime.store import Store


def test_old_early_readings_are_flagged_unless_that_could_change_a_payment(tmp_path):
    store, config = Store(f"sqlite:///{tmp_path / 'old.db'}"), Config()
    config.set_main_option("script_location", str(MIGRATIONS))
    # Start and end in hours, and whether it came early. The second overlaps only an early one.
    sent = {"alone": (0, 1, True), "chained": (2, 3, True), "long": (2, 4, True), "real": (3, 4, False)}
    rows = [
        {"series": "meter:farm", "start": NOON + start * HOUR, "end": NOON + end * HOUR, "id": name}
        | {"version": 1, "quality": "actual", "value": 1, "state": "accepted", "sender": "scada"}
        | {"received_at": NOON if is_early else NOON + 9 * HOUR}
        for name, (start, end, is_early) in sent.items()
    ]
    with store.write() as tx:
        tx.lock("migrate", [""])
        config.attributes["connection"] = tx.connection
        command.upgrade(config, "0002")
        old = table(readings.name, *(column(name, readings.c[name].type) for name in rows[0]))
        tx.write(insert(old).values(rows))
    migrate(store)
    with store.read() as tx:
        assert [row.id for row in tx.rows(select(readings).where(readings.c.early))] == ["alone"]
    store.close()
