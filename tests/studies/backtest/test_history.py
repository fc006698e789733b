import random
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from twosettle.errors import Refusal
from twosettle.formats.readers import SeriesRow
from twosettle.mechanisms.forecast import read_forecast
from twosettle.studies.backtest.history import PlantPeriod, with_outputs
from twosettle.studies.backtest.past_errors import Gate, from_past_errors
from twosettle.views.calibration import LEVELS, share_below

START, HOUR = datetime(2026, 1, 1, tzinfo=UTC), timedelta(hours=1)


def history(days, seed=1):
    chance, periods = random.Random(seed), []
    for hour in range(24 * days):
        point = chance.uniform(0, 10)
        output = min(10, max(0, point + chance.gauss(-0.5, 0.2 + point / 4)))
        periods.append(
            PlantPeriod(START + hour * HOUR, START + (hour + 1) * HOUR, 10, output, point_mwh=point)
        )
    return periods


@pytest.mark.parametrize(
    ("gate", "closes", "first_informed"),
    [
        (Gate(UTC), "2026-01-08T12:00Z", "2026-01-10T00:00Z"),
        (Gate(ZoneInfo("Asia/Tokyo"), time(10), 2), "2026-01-08T01:00Z", "2026-01-10T15:00Z"),
        (Gate(UTC, time(23), 0), "2026-01-08T12:00Z", "2026-01-08T13:00Z"),
    ],
)
def test_output_after_a_gate_changes_no_forecast_made_by_then(gate, closes, first_informed):
    closes, first_informed = map(datetime.fromisoformat, (closes, first_informed))
    real = history(12)
    changed = [each._replace(output_mwh=10 - each.output_mwh) if each.end > closes else each for each in real]
    pairs = zip(from_past_errors(real, gate), from_past_errors(changed, gate), strict=True)
    differing = [one.start for one, other in pairs if one.forecast != other.forecast]
    assert first_informed <= differing[0] < first_informed + 12 * HOUR


def test_cutting_off_the_future_changes_no_forecast():
    whole = from_past_errors(history(10), Gate(UTC))
    assert from_past_errors(history(10)[:200], Gate(UTC)) == whole[:200]
    # The sixth day's gate is the first with a hundred errors behind it.
    assert [each.forecast is not None for each in whole] == [False] * 120 + [True] * 120


def test_past_errors_calibrate_a_biased_forecast():
    periods = [each for each in from_past_errors(history(60), Gate(UTC)) if each.forecast]
    shares = [share_below(read_forecast(each.forecast).distribution(), each.output_mwh) for each in periods]
    assert np.mean(shares, axis=0) == pytest.approx(LEVELS, abs=0.05)


def test_a_true_forecast_of_calms_is_calibrated():
    outputs = [0, 0, 0, 5]
    forecast = read_forecast({"kind": "samples", "mwh": outputs}).distribution()
    assert np.mean([share_below(forecast, mwh) for mwh in outputs], axis=0) == pytest.approx(LEVELS)
    assert share_below(forecast, 6).sum() == 0


def test_finer_output_is_summed_and_a_gap_is_never_zero():
    halves = ["1", "2", "-0.3", "0.1", "4", None, "absent", "4"]
    rows = [
        SeriesRow(START + place * HOUR / 2, START + (place + 1) * HOUR / 2, (mwh and Decimal(mwh),))
        for place, mwh in enumerate(halves)
        if mwh != "absent"
    ]
    assert [each.output_mwh for each in with_outputs(history(1)[:5], rows)] == [3, 0, None, None, None]
    with pytest.raises(Refusal, match="must fit inside"):
        with_outputs(history(1), [SeriesRow(START, START + 2 * HOUR, (Decimal(1),))])
