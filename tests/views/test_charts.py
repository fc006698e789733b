import re
from xml.etree import ElementTree

import pytest

from twosettle.views.charts import Band, Bars, Chart, Dots, Line, draw
from twosettle.views.charts.axes import round_ticks


def paths(*marks):
    return re.findall(r' d="([^"]*)"', draw(Chart("", marks)))


def test_marks_lie_where_their_values_say():
    line = Line("", [(0, 0), (5, 30), (6, None), (10, 60)])
    assert paths(line, Band("", [(0, 5, 15, 45)])) == [
        "M0.00 100.00h0L50.00 50.00M100.00 0.00h0",
        "M0.00 75.00H50.00V25.00H0.00Z",
    ]


@pytest.mark.parametrize("span", [(0, 1e-7), (-0.3, 0.3), (0, 40), (-7e15, 1), (999_999, 1_000_001)])
def test_a_few_round_ticks_cover_the_span(span):
    ticks, slack = round_ticks(*span), (span[1] - span[0]) * 1e-8
    assert 3 <= len(ticks) <= 8 and ticks[0] <= span[0] + slack and ticks[-1] >= span[1] - slack


@pytest.mark.parametrize("marks", [[], [Dots("", [(3, 0)])], [Bars("", [(0, 1, -2)])], [Line("", [])]])
def test_little_or_no_data_still_gives_a_chart_and_labels_stay_text(marks):
    label = '</svg><script>"&'
    figure = ElementTree.fromstring(draw(Chart(label, marks, label, label, [(0, label)])))
    assert figure.find(".//svg").get("aria-label") == label and figure.find(".//script") is None
