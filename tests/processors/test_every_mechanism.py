import pytest

from tests.support.cases import ONE_CASE_A_MECHANISM, check_case, load, play_case
from twosettle import mechanisms


def test_the_chosen_cases_cover_every_mechanism():
    chosen = [load(name, "")[0]["auction"]["mechanism"] for name in ONE_CASE_A_MECHANISM]
    assert sorted(chosen) == sorted(mechanisms.AUCTIONS)


@pytest.mark.parametrize(
    "name",
    [
        *ONE_CASE_A_MECHANISM,
        "random-power-vcg-reserve-price-1",
        "dakhil-gupta-weibull-eta-0.3",
        "reserve-core-two-stage-1",
        "uniform-negative-prices",
        "uniform-no-trade",
    ],
)
def test_a_case_ends_in_the_ledger_with_its_known_answer(desk, name):
    check_case(desk, name, play_case(desk, name))
    assert sum(desk.balances().values()) == 0
