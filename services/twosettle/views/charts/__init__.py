"""Charts as inline SVG, with no script and no style attribute. The page must include `stylesheet()`.

>>> wind = Line("Wind", [(0, 3.0), (1, None), (2, 5.0), (3, 4.0)])
>>> draw(Chart("Output", [wind], x_label="Hour", y_label="MWh")).startswith('<figure class="chart">')
True
"""

from importlib.resources import files

from twosettle.views.charts.drawing import draw
from twosettle.views.charts.marks import Band, Bars, Cell, Chart, Dots, Line, Rule

__all__ = ["Band", "Bars", "Cell", "Chart", "Dots", "Line", "Rule", "draw", "stylesheet"]


def stylesheet() -> str:
    return files(__name__).joinpath("charts.css").read_text("utf-8")
