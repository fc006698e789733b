import re
from contextlib import closing

import pytest

from tests.processors.dispatch.support import BIDS, go_to, measure, sample, sell, sell_noon, send, streamed
from tests.support.market import NOON, block
from tests.support.records import signed
from tests.web.console.support import Site
from twosettle.errors import Refusal


def tiles(page):
    return dict(re.findall(r'<div class="tile"><dt>(.*?)</dt><dd>([-0-9.]+)', page.html))


def test_each_viewer_sees_its_own_part_of_the_running_period(desk, clock):
    auction = sell_noon(desk)
    measure(desk, clock, 0, 8)
    totals = {
        "Output now": "8.000",
        "Projected output": "8.000",
        "Promised to all buyers": "10.000",
        "Buyers go short by": "2.000",
    }
    with closing(Site(desk)) as site:
        staff, farm, pumps, loser = (
            site.as_(name).open("/now") for name in ("olga", "farm", "pumps", "loser")
        )
        assert tiles(staff) == tiles(farm) == totals
        assert re.search(r"1 buyer.*pumps 4.000 2.000 2.000 2.000 mill 6.000 6.000 – 6.000", staff.text)
        assert "pumps" not in farm.text and "mill" not in farm.text + pumps.text
        # With two winners, the total less its own award would be the mill's.
        assert tiles(pumps) == {
            "Take now": "2.000",
            "Your award": "4.000",
            "Your projected delivery": "2.000",
            "You go short by": "2.000",
        }
        assert "You have no part" in loser.text
        assert staff.values("meta", "content", **{"http-equiv": "refresh"}) == ["5"]
        assert "http-equiv" not in site.as_("olga").open("/now?paused=1").html
        desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "a test"})
        cancelled = site.as_("pumps").open("/now")
        assert "is cancelled" in cancelled.text and tiles(cancelled)["Take now"] == "0.000"


def test_with_enough_winners_a_buyer_sees_the_output_against_what_was_promised(desk, clock):
    sell_noon(desk, NOON.replace(hour=9))
    sell(desk, NOON, BIDS | {"loser": block(45)})
    go_to(desk, clock, 0)
    with closing(Site(desk)) as site:
        page = site.as_("pumps").open("/now")
    assert (tiles(page)["Projected output"], tiles(page)["Promised to all buyers"]) == ("7.000", "11.000")
    assert "median stands in" in page.text and "mill" not in page.text


def test_a_settled_auction_shows_what_was_told_beside_what_was_delivered(desk, clock):
    auction = sell_noon(desk)
    measure(desk, clock, 0, 8)
    clock.advance(hours=1)
    desk.read(8.25)
    with closing(Site(desk)) as site:
        page = site.as_("pumps").open(f"/auctions/{auction}")
        assert "No period is running" in site.as_("olga").open("/now").text
    assert re.search(r"Told, MWh Delivered, MWh.*pumps 4.000 2.000 2.250", page.text)


def test_an_agent_reads_the_instructions_of_a_participant_only_while_it_has_its_mandate(desk, clock):
    auction = sell_noon(desk)
    measure(desk, clock, 0, 8)
    desk.keys["office"] = desk.remote.post("/keys", {"holder": "office", "role": "agent"})
    mandate = {"agent": "office", "participants": ["pumps", "farm"]}
    desk.remote.post("/mandates", mandate)
    office = desk.as_("office")
    for_pumps = office.on_behalf_of("pumps")

    def refused(call, *arguments, **query):
        with pytest.raises(Refusal) as refusal:
            call(*arguments, **query)
        return refusal.value.code

    for path in ("/instructions", f"/auctions/{auction}/instructions"):
        assert for_pumps.get(path) == desk.as_("pumps").get(path) != []
        assert refused(office.get, path) == refused(for_pumps.get, path, participant="mill") == "forbidden"
        assert refused(office.on_behalf_of("mill").get, path) == "no_mandate"
    assert streamed(desk, "office") == []
    # A mandate covers no readings, and so no samples.
    for sender in (office, office.on_behalf_of("farm")):
        assert refused(send, sender, sample(0, 12)) == "forbidden"
    for names in ({"id": "plain"}, {"id": "for-the-farm", "on_behalf_of": "farm"}):
        message = names | {"samples": [sample(0, 12)]}
        desk.platform.transport.publish(signed(desk.keys["office"], message, "telemetry"))
    with closing(Site(desk)) as site:
        visitor = site.as_("office")
        visitor.open("/now", 403)
        visitor.post("/act-for", participant="pumps")
        assert tiles(visitor.open("/now"))["Take now"] == "2.000"
        desk.remote.post("/mandate-endings", mandate)
        visitor.open("/now", 403)
    assert refused(for_pumps.get, "/instructions") == "no_mandate"
