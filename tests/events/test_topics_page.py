"""The examples in docs/trader/topics.md are real."""

import json
import re
from pathlib import Path

from tests.support.market import HOUR, NOON
from twosettle.events.receipts import Receipt
from twosettle.events.topics import TOPICS

PAGE = (Path(__file__).parents[2] / "docs" / "trader" / "topics.md").read_text()


def test_the_pages_messages_are_accepted(desk):
    examples = map(json.loads, re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL))
    bids, forecasts, standing, readings, strips, receipt, _ = examples
    desk.wind_market(["bakery"])
    desk.open()
    desk.open(NOON + HOUR)
    desk.market("spot", "uniform-price")
    desk.market(
        "reserve",
        "reserve",
        terms={"pricing": "vcg", "shortage_price": 99, "requirements": [{"products": ["up"], "mw": 1}]},
    )
    desk.open(market="reserve")
    assert desk.as_("bakery").post("/bids", bids)["counts"] == {"accepted": 2}
    assert desk.as_("farm").post("/bids", forecasts)["counts"] == {"accepted": 1}
    assert desk.as_("bakery").post("/bids", standing)["counts"] == {"accepted": 1}
    assert desk.remote.post("/readings", readings)["counts"] == {"accepted": 3}
    assert desk.remote.post("/readings", strips)["counts"] == {"accepted": 6}
    assert Receipt.parse(receipt).status == "partly_accepted"


def test_the_page_names_every_topic():
    assert [name for name in TOPICS if f"`{name}`" not in PAGE] == []
