"""The alert rules in deploy/prometheus, against the metrics that a market really gives."""

import re
import shutil

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.conftest import ROOT
from tests.support.commands import run
from tests.support.market import HOUR, NOON
from tests.support.serving import client_for
from twosettle.web.app import create_app

RULES = ROOT / "deploy" / "prometheus" / "alerts.yml"


def test_each_series_that_a_rule_reads_shows_its_fault(desk, clock):
    desk.wind_market()
    desk.cleared_example(), desk.cleared_example(NOON + HOUR)
    clock.now = NOON + 2 * HOUR
    feed = desk.remote.post("/keys", {"holder": "dso", "role": "feed", "meters": ["farm"]})
    file = b"meter,start,end,MWh,quality\nfarm,2030-01-10T13:00Z,2030-01-10T14:00Z,1,estimated\n"
    desk.remote.acting_as(feed["token"]).post("/uploads/readings", file)
    desk.remote.post(
        "/inboxes/in/files", b"junk", name="a.csv", filename="a.csv", kind="prices", market="wind"
    )
    clock.advance(days=4)
    desk.market("calm", terms={"generator": "a", "lot_mwh": 1})
    desk.open(clock.now + 9 * HOUR, market="calm", gate=clock.now + HOUR / 2)
    token = desk.remote.post("/keys", {"holder": "scraper", "role": "auditor"})["token"]

    def scrape():
        with client_for(create_app(desk.platform)) as http:
            text = http.get("/metrics", headers={"Authorization": f"Bearer {token}"}).text
        samples = (each for family in text_string_to_metric_families(text) for each in family.samples)
        return {(each.name.removeprefix("twosettle_"), *each.labels.values()): each.value for each in samples}

    found, days = scrape(), 4 * 86_400
    assert found["gate_warnings", "1h"] == found["gate_warnings", "6h"] == 1
    assert found["feed_quiet_seconds", "dso"] == found["feed_quiet_seconds", "in/prices/wind"] == days
    assert found["oldest_unsettled_seconds", "wind", "waiting"] == days + 3_600
    assert found["oldest_unsettled_seconds", "wind", "provisional"] == days
    assert (found["files_waiting", "prices"], found["files_waiting", "readings"]) == (1, 0)
    assert set(re.findall(r"twosettle_(\w+)", RULES.read_text())) <= {name for name, *_ in found}
    desk.remote.call("DELETE", f"/keys/{feed['id']}")
    clock.advance(days=40)
    assert "feed_quiet_seconds" not in {name for name, *_ in scrape()}


@pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus's promtool is not installed")
def test_promtool_passes_the_rules_and_their_cases():
    assert "SUCCESS" in run("promtool", "check", "rules", RULES)
    assert "SUCCESS" in run("promtool", "test", "rules", RULES.with_name("alerts.test.yml"))
