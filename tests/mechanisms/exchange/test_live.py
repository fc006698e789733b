import pytest

from tests.support.cases import check_case, play_case


@pytest.mark.parametrize(
    "name", ["exchange-vcg-correlation-0", "exchange-marginal-ensemble", "exchange-vcg-network"]
)
def test_a_known_case_settles_in_a_running_market_and_passes_the_audit(desk, name):
    auction = play_case(desk, f"two-sided/{name}")
    check_case(desk, f"two-sided/{name}", auction)
    assert desk.remote.get("/audit")["findings"] == []
    told = desk.remote.get(f"/auctions/{auction}/explanations/farm-0", what_if=True)
    assert told["what_if"]
