"""One message of readings settles a day in several transactions, to the same end."""

from tests.support.market import HOUR, NOON, embedded_desk
from tests.support.repairs import assert_records_agree
from twosettle.processors.settlement import batch


def play(folder):
    folder.mkdir()
    with embedded_desk(folder) as desk:
        desk.wind_market()
        auctions = [desk.cleared_example(NOON + n * HOUR) for n in range(4)]
        periods = [{"start": NOON + n * HOUR, "end": NOON + (n + 1) * HOUR, "value": n} for n in range(4)]
        desk.feed(readings=[each | {"meter": "farm", "unit": "MWh"} for each in periods])
        assert [desk.auction(each)["state"] for each in auctions] == ["settled"] * 4
        assert_records_agree(desk)
        return desk.remote.get("/ledger/balances")


def test_periods_that_are_left_for_later_settle_as_the_others_do(tmp_path, monkeypatch):
    at_once = play(tmp_path / "at-once")
    sizes, keep = [], batch.keep_versions
    monkeypatch.setattr(batch, "PLAN_BYTES_AT_ONCE", 1)
    monkeypatch.setattr(batch, "keep_versions", lambda tx, made: sizes.append(len(made)) or keep(tx, made))
    assert play(tmp_path / "in-steps") == at_once
    assert list(filter(None, sizes)) == [1, 1, 1, 1]
