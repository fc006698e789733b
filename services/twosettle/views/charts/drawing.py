"""Writes a chart. Everything is placed in percent, so the plot stretches while its text keeps its size."""

from collections.abc import Iterator

from markupsafe import Markup, escape

from twosettle.views.charts.axes import Axis, axes_of
from twosettle.views.charts.marks import Band, Bars, Chart, Dots, Line, Mark, Rule

COLOURS = 8
TICKS_ON_NARROW_SCREEN = 5
_BAR_GAP = 0.04


def _box(x: Axis, y: Axis, left: float, right: float, low: float, high: float) -> str:
    return f"M{x.percent(left)} {y.percent(low)}H{x.percent(right)}V{y.percent(high)}H{x.percent(left)}Z"


def _steps(mark: Mark, x: Axis, y: Axis) -> Iterator[str]:
    if isinstance(mark, Rule):
        yield f"M{x.percent(mark.x)} 0V100"
    elif isinstance(mark, Band):
        yield from (_box(x, y, *span) for span in mark.spans)
    elif isinstance(mark, Bars):
        for left, right, height in mark.bars:
            gap = (right - left) * _BAR_GAP
            yield _box(x, y, left + gap, right - gap, 0, height)
    else:
        pen_is_down = False
        for across, up in mark.points:
            if up is not None:
                place = f"{x.percent(across)} {y.percent(up)}"
                # A stroke of no length with round ends is a dot that stays round when the plot stretches.
                yield f"L{place}" if pen_is_down else f"M{place}h0"
            pen_is_down = up is not None and not isinstance(mark, Dots)


def _classes(mark: Mark) -> str:
    dashed = " dashed" if isinstance(mark, Line) and mark.dashed else ""
    return f"chart-{type(mark).__name__.lower()} colour-{mark.colour % COLOURS}{dashed}"


def _grid(x: Axis, y: Axis, has_strip: bool) -> Iterator[str]:
    for value, text in y.ticks:
        at = f"{y.percent(value)}%"
        yield f'<line class="{"chart-grid" if value else "chart-zero"}" x2="100%" y1="{at}" y2="{at}"/>'
        yield f'<text class="chart-y" x="-8" y="{at}" dy="4">{escape(text)}</text>'
    every = -(-len(x.ticks) // TICKS_ON_NARROW_SCREEN)
    for index, (value, text) in enumerate(x.ticks):
        kind = "chart-x chart-spare" if index % every else "chart-x"
        below = 36 if has_strip else 20
        yield f'<text class="{kind}" x="{x.percent(value)}%" y="100%" dy="{below}">{escape(text)}</text>'


def _strip(chart: Chart, x: Axis) -> Iterator[str]:
    for cell in chart.cells:
        place = f'x="{x.percent(cell.left)}%" width="{x.percent(x.start + cell.right - cell.left)}%"'
        yield (
            f'<a href="{escape(cell.link)}" tabindex="-1"><title>{escape(cell.title)}</title>'
            f'<rect class="chart-reach" {place} height="100%"/>'
            f'<rect class="chart-cell {escape(cell.tone)}" {place} y="100%" height="12" rx="3" '
            'transform="translate(0 7)"/></a>'
        )


def draw(chart: Chart) -> Markup:
    """Draws the chart as SVG, with every label escaped."""
    x, y = axes_of(chart)
    drawn = [(mark, steps) for mark in chart.marks if (steps := "".join(_steps(mark, x, y)))]
    paths = "".join(f'<path class="{_classes(mark)}" d="{steps}"/>' for mark, steps in drawn)
    legend = "".join(
        f'<li><i class="{_classes(mark)}"></i><bdi>{escape(mark.label)}</bdi></li>'
        for mark, _ in drawn
        if mark.label
    )
    foot = f'<p class="chart-foot">{escape(chart.x_label)}</p>' if chart.x_label else ""
    return Markup(
        '<figure class="chart">'
        f'<figcaption><span>{escape(chart.y_label)}</span><ul class="chart-legend">{legend}</ul></figcaption>'
        f'<div class="chart-plot{" has-strip" if chart.cells else ""}">'
        f'<svg role="img" aria-label="{escape(chart.title)}">{"".join(_grid(x, y, bool(chart.cells)))}'
        f'<svg viewBox="0 0 100 100" preserveAspectRatio="none">{paths}</svg>'
        f"{''.join(_strip(chart, x))}</svg></div>{foot}</figure>"
    )
