import os

import pytest

from examples import reserve_week, swissgrid_tenders
from examples.swissgrid_tenders import Row


def test_the_later_stage_brings_vcg_close_to_pay_as_bid_in_a_thin_week():
    weeks = [
        reserve_week.with_and_without_later_stage(seed, reserve_week.KEEN_SHARES["thin"]) for seed in range(3)
    ]
    two_stage, fixed = zip(*weeks, strict=True)
    assert [each.pay_as_bid for each in two_stage] == pytest.approx([each.pay_as_bid for each in fixed])
    assert 0 < reserve_week.premium(two_stage) < reserve_week.premium(fixed) / 3


def test_a_tender_that_is_cut_off_is_left_out(tmp_path):
    rows = [
        "PRL_15_KW01;Primary;20;MW;20;MW;6;EUR/MW;120;EUR;1;EUR/MWh*",
        "TRL+_15_KW01;UP;20;MW;5;MW;2.5;CHF/MW;12.5;CHF;1;CHF/MWh*",
        "TRL+_15_KW02;UP;10;MW;10;MW;3;CHF/MW;30;CHF;1;CHF/MWh*",
        "TRL+_15_KW02;UP;10;MW;10;MW;3;CHF/MW;30;CHF;1;CH",
    ]
    (tmp_path / "synthetic.csv").write_text("\r\n".join(rows))
    assert swissgrid_tenders.read_tenders(tmp_path / "synthetic.csv") == {
        "TRL+_15_KW01 UP": [Row(20, 5, 2.5)]
    }


def test_swissgrid_tenders_never_cost_more_than_the_real_awards(real_data):
    tenders = swissgrid_tenders.read_tenders(real_data / "swissgrid" / "2015_PRL_SRL_TRL_Ergebnis.csv")
    assert len(tenders) == 1030
    every = 1 if os.environ.get("TWOSETTLE_SOAK") else 6
    replays = [swissgrid_tenders.replay(name, rows) for name, rows in list(tenders.items())[::every]]
    for each in replays:
        assert each.pay_as_bid <= each.real + 1e-6
        assert each.pay_as_bid - 1e-6 <= each.core <= each.vcg + 1e-6
        assert each.vcg_in_core == (each.core == each.vcg)
    assert sum(each.pay_as_bid < each.real - 0.01 for each in replays) > len(replays) / 4
