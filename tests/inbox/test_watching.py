"""A watched folder: each file counts once, a correction counts, and what is in doubt waits."""

import json
import os
import sys
import threading
import time
from contextlib import closing
from decimal import Decimal

import pytest

from tests.support.market import HOUR, NOON, eventually
from tests.support.portfolio import Pool
from tests.web.console.support import Site
from twosettle.errors import Refusal
from twosettle.inbox.watching import Inbox
from twosettle.operations import inbox_sending
from twosettle.operations.executor import sending
from twosettle.registry import inbox as records


def readings(*mwh, meter="farm", first_hour=12, unit=" (MWh)"):
    rows = (
        f"{meter},2030-01-10T{first_hour + n}:00Z,2030-01-10T{first_hour + n + 1}:00Z,{v}\n"
        for n, v in enumerate(mwh)
    )
    return f"meter,start,end,value{unit}\n{''.join(rows)}"


class Folder:
    def __init__(self, desk, path):
        self.desk, self.path, self.remote = desk, path, desk.remote
        path.mkdir()

    def put(self, name, text):
        (file := self.path / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    def watch(self):
        """Starts afresh, as after a restart. Gives the state of each file that was sent."""
        self.records = []
        Inbox(self.remote, self.path, self.records.append, quiet_seconds=0).run_once()
        return {each["name"]: each["state"] for each in self.records}

    def land(self, name, text):
        self.put(name, text)
        return self.watch().get(name)

    def waiting(self):
        return self.remote.get("/waiting")["files"]

    def metered(self):
        return [Decimal(self.desk.auction(each)["realisations"][0]["value"]) for each in self.auctions]


@pytest.fixture
def folder(desk, tmp_path):
    desk.wind_market()
    folder = Folder(desk, tmp_path / "inbox")
    folder.auctions = [desk.cleared_example(NOON + n * HOUR) for n in range(2)]
    return folder


def stored(desk, meter="farm"):
    return len(desk.remote.get("/readings", meter=meter)["readings"])


def test_a_file_seen_twice_counts_once_and_a_growing_one_adds_its_new_rows(desk, folder):
    assert folder.land("readings/a.csv", readings(1)) == "taken"
    assert folder.watch() == {}
    assert folder.land("readings/a.csv", readings(1)) is None
    assert folder.land("readings/a.csv", readings(1, 2)) == "taken"
    assert folder.land("readings/copy of a.csv", readings(1, 2)) == "taken"
    assert (folder.metered(), stored(desk)) == ([1, 2], 2)


def test_a_changed_file_is_a_correction_even_back_to_its_first_values(desk, folder):
    folder.land("readings/a.csv", readings(1, 2))
    first = desk.balances()
    for values in ((3, 2), (0, 2), (1, 2)):
        assert folder.land("readings/a.csv", readings(*values)) == "taken"
        assert folder.metered() == list(values)
    assert desk.balances() == first and desk.remote.get("/audit")["findings"] == []
    # An old copy that turns up later takes no correction back.
    assert folder.land("readings/archive/a.csv", readings(3, 2)) == "taken"
    assert folder.metered() == [1, 2]


def test_another_file_that_contradicts_what_is_stored_waits_unless_its_folder_says_otherwise(folder):
    folder.land("readings/monday.csv", readings(1, 2))
    for value in (3, 0):
        assert folder.land("readings/tuesday.csv", readings(value, 2)) == "waiting"
        assert (folder.waiting()[0]["code"], folder.metered()) == ("version_conflict", [1, 2])
    folder.put("readings/options.toml", "corrections = true")
    assert folder.watch() == {"readings/tuesday.csv": "taken"} and folder.metered() == [0, 2]
    assert folder.land("readings/wednesday.csv", readings(1, 2, 3)) == "taken" and folder.metered() == [1, 2]
    folder.put("readings/options.toml", "corrections = false")
    assert folder.land("readings/wednesday.csv", readings(3, 2, 3)) == "waiting"


def test_a_correction_that_an_operators_reading_outranks_is_not_dropped_unseen(desk, folder):
    folder.land("readings/a.csv", readings(1, 2))
    desk.read(3, version=9)
    assert folder.land("readings/a.csv", readings(2, 2)) == "waiting"
    assert folder.waiting()[0]["code"] == "outranked" and folder.metered() == [3, 2]


def test_files_with_the_same_bytes_whose_names_are_their_meters_both_count(desk, folder):
    desk.join("hill", meter=True)
    for name in ("farm", "hill"):
        folder.put(f"readings/{name}.csv", "start,end,MWh\n2030-01-10T12:00Z,2030-01-10T13:00Z,0\n")
    folder.watch()
    assert (stored(desk), stored(desk, "hill")) == (1, 1)


def test_a_file_that_leaves_something_open_is_kept_with_the_question(desk, folder):
    monday = readings(1000, unit="")
    assert folder.land("readings/latest.csv", monday) == "waiting"
    assert folder.land("readings/latest.csv", readings(2000, first_hour=13, unit="")) == "waiting"
    folder.put("readings/options.toml", 'unit = "kWh"')
    assert folder.watch() == {"readings/latest.csv": "taken"}
    (kept,) = folder.waiting()
    assert kept["question"]["option"] == "unit"
    assert desk.remote.request("GET", f"/inbox-files/{kept['id']}/content").text == monday
    with closing(Site(desk)) as site:
        visitor = site.as_("olga")
        assert kept["question"]["text"] in visitor.open("/waiting").text
        asked = visitor.check(f"/inbox/{kept['id']}/send", status=422)
        visitor.confirm(visitor.submit(asked, {"answer": json.dumps({"unit": "kWh"})}))
        assert (folder.waiting(), folder.metered()) == ([], [1, 2])


@pytest.mark.parametrize("cut", [0, 10, 60, -2])
def test_a_file_whose_writer_stalled_is_put_right_when_it_is_whole(folder, cut):
    whole = readings(1, 2.25)
    folder.land("readings/a.csv", whole[:cut])
    assert folder.land("readings/a.csv", whole) == "taken"
    assert (folder.waiting(), folder.metered()) == ([], [1, Decimal("2.25")])


def test_a_crash_before_a_file_is_recorded_loses_and_doubles_nothing(desk, folder, monkeypatch):
    for values, count in (((1, 2), 2), ((3, 2), 4)):
        folder.put("readings/a.csv", readings(*values))
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(inbox_sending, "_record", lambda *_: sys.exit())
            folder.watch()
        assert folder.watch() == {"readings/a.csv": "taken"}
        assert (folder.metered(), stored(desk)) == (list(values), count)


def test_a_file_that_the_workers_have_not_answered_is_followed_up_and_not_sent_again(
    desk, folder, monkeypatch
):
    folder.land("readings/a.csv", readings(1, 2))
    with monkeypatch.context() as patch:
        patch.setattr(sending, "RECEIPT_WAIT_SECONDS", 0)
        patch.setattr(desk.platform.transport, "flush", lambda: None)
        assert folder.land("readings/a.csv", readings(3, 2)) == "queued"
        assert folder.watch() == {"readings/a.csv": "queued"}
        assert desk.platform.transport.lag()["metering"] == 1
    desk.platform.transport.drain()
    assert folder.watch() == {"readings/a.csv": "taken"} and folder.metered() == [3, 2]


def test_what_cannot_be_sent_is_listed_until_it_is_mended(folder, tmp_path):
    for name in ("a.csv", "reading/a.csv", "prices/a.csv", "readings/dso/a.csv", "readings/b.csv.part"):
        folder.put(name, readings(1))
    folder.put("readings/dso/options.toml", "unit = kWh")
    (folder.path / "readings" / "link.csv").symlink_to(tmp_path / "market")
    os.mkfifo(folder.path / "readings" / "pipe")
    assert (
        set(folder.watch())
        == {each["name"] for each in folder.waiting()}
        == {
            *("a.csv", "reading/a.csv", "prices/a.csv"),
            *("readings/dso/options.toml", "readings/link.csv", "readings/pipe"),
        }
    )
    for name in ("a.csv", "reading/a.csv", "prices/a.csv", "readings/link.csv", "readings/pipe"):
        (folder.path / name).unlink()
    for options, reason in (("units = 'MWh'", "units: unknown field"), ("overrule = true", "cannot set it")):
        folder.land("readings/dso/options.toml", options)
        (waits,) = folder.waiting()
        assert waits["name"] == "readings/dso/a.csv" and reason in waits["reason"]
    folder.land("readings/dso/options.toml", "")
    assert folder.waiting() == []


def test_a_sender_can_keep_only_so_many_files_waiting(folder, monkeypatch):
    monkeypatch.setattr(records, "MAX_WAITING_FILES", 1)
    for name in "ab":
        folder.put(f"readings/{name}.csv", name)
    folder.put("readings/c.csv", readings(1))
    assert folder.watch()["readings/c.csv"] == "taken"
    assert "wait already" in folder.waiting()[0]["reason"]


def test_all_staff_see_that_an_operators_folder_lacks_a_mandate(desk, folder):
    folder.remote = desk.remote.acting_as(
        desk.remote.post("/keys", {"holder": "night", "role": "operator"})["token"]
    )
    assert folder.land("bids/wind/1.csv", "participant,mwh,value\na,1,77.7\n") == "waiting"
    assert "twosettle mandate give night" in desk.remote.get("/waiting")["files"][0]["reason"]


def test_an_agents_bids_and_forecasts_are_taken_and_stay_secret(desk, folder):
    desk.keys["office"] = desk.remote.post("/keys", {"holder": "office", "role": "agent"})
    desk.remote.post("/mandates", {"agent": "office", "all": True})
    folder.remote, auction = desk.as_("office"), desk.open(NOON + 2 * HOUR)

    def bids(value, start="2030-01-10T14:00Z"):
        return f"participant,start,mwh,value,shortfall_cost\na,{start},1,{value},0\n"

    def forecast(day):
        return "plant,start,P10 (MW),P90 (MW)\n" + "".join(
            f"farm,2030-01-{day}T{h}:00Z,1,2\n" for h in (13, 14)
        )

    assert (
        folder.land("forecasts/a.csv", forecast(10))
        == folder.land("forecasts/b.csv", forecast(20))
        == "taken"
    )
    assert desk.auction(auction)["terms"]["forecast"]["mwh"] == [1, 2]
    assert folder.land("bids/wind/1.csv", bids("77.7x")) == "waiting"
    (waits,) = folder.waiting()
    assert "77.7x" in waits["reason"] and "77.7" not in json.dumps(desk.remote.get("/waiting"))
    assert desk.as_("b").get("/waiting")["files"] == []
    for other in (desk.remote, desk.as_("b")):
        with pytest.raises(Refusal, match=r"bids are secret|no file"):
            other.get(f"/inbox-files/{waits['id']}/content")
    assert folder.land("bids/wind/1.csv", bids(5)) == "taken" and folder.waiting() == []

    # Neither a file that waited nor a copy of an old one takes the place of a later bid.
    assert folder.land("bids/wind/2.csv", bids(6).replace("14:00Z", "14:00")) == "waiting"
    folder.land("bids/wind/3.csv", bids(7))
    folder.land("bids/wind/old/1.csv", bids(5))
    folder.land("bids/wind/options.toml", 'timezone = "UTC"')
    assert desk.as_("a").get("/revisions")[0]["bid"]["blocks"][0]["value"] == 7

    assert folder.land("bids/wind/4.csv", "participant,mwh,value,shortfall_cost\na,1,9,0\n") == "waiting"
    assert "a bid has no time" in folder.waiting()[0]["reason"]
    assert folder.land("readings/a.csv", readings(1)) == "waiting"
    assert "needs the role operator or feed" in folder.waiting()[0]["reason"]


def test_a_portfolios_files_are_taken_and_a_trade_whose_id_comes_again_waits(desk, tmp_path):
    pool, folder = Pool(desk), Folder(desk, tmp_path / "inbox")
    pool.join("farm")
    hour = "2030-01-10T12:00Z,2030-01-10T13:00Z"

    def trades(mwh):
        return f"id,member,side,start,end,quantity (MWh),price\n1,farm,sell,{hour},{mwh},80\n"

    ways = "".join(f'[read.{kind}]\nkind = "{kind}"\ncolumn = "{kind}"\n' for kind in ("spot", "real_time"))
    folder.put("prices/pool/options.toml", ways)
    folder.put("prices/pool/day.csv", f"start,end,spot,real_time\n{hour},80,200\n")
    folder.put("forecasts/pool/day.csv", readings(9))
    folder.put("readings/day.csv", readings(6))
    folder.put("trades/pool/today.csv", trades(10))
    assert list(folder.watch().values()) == ["taken"] * 5
    assert not any(each["correction"] for each in desk.entries(market="pool"))
    assert desk.balances() == {"outside:exchange": -800, "outside:grid": 800}
    assert folder.land("trades/pool/today.csv", trades(5)) == "waiting"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when a file is closed")
def test_a_file_is_waited_for_while_it_grows_or_its_writer_has_it_open(desk, folder):
    sent, stop, whole = [], threading.Event(), readings(1, 2.25)
    folder.put("readings/first.csv", readings(1))
    inbox = Inbox(desk.remote, folder.path, sent.append, quiet_seconds=0.2)
    (thread := threading.Thread(target=inbox.run_until, args=[stop])).start()
    try:
        eventually(lambda: sent)
        with open(folder.path / "readings" / "a.csv", "w") as file:
            print(whole[:-2], end="", file=file, flush=True)
            time.sleep(2)
            assert len(sent) == 1
            file.write(whole[-2:])
        eventually(lambda: sent[1:])
    finally:
        stop.set()
        thread.join()
    assert [each["result"] for each in sent] == ["1 accepted", "1 unchanged, 1 accepted"]
