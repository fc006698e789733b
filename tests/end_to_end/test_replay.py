"""`twosettle replay FOLDER` through a server on Kafka with PostgreSQL."""

import json
import re
import secrets

import pytest

from tests.support.commands import twosettle
from tests.support.history import WIND_AND_POOL, WIND_AND_POOL_BALANCES, balances_of, write_files


@pytest.mark.e2e
def test_an_auction_and_a_portfolio_have_settled_when_the_command_ends(cluster, tmp_path):
    prefix = f"r{secrets.token_hex(3)}-"

    def own(text):
        return re.sub(r"\b(wind|pool|farm|mill|dairy)\b", rf"{prefix}\1", text)

    write_files(tmp_path, {own(name): own(text) for name, text in WIND_AND_POOL.items()})
    flags = ("--url", cluster.url, "--token", cluster.desk.keys["operator"]["token"])
    outcome = json.loads(twosettle("replay", tmp_path, "--json", *flags))
    assert outcome["markets"] == {own("pool"): {"settled": 2}, own("wind"): {"settled": 2}}
    for name in ("farm", "mill"):
        assert balances_of(outcome)[own(name)] == WIND_AND_POOL_BALANCES[name]
