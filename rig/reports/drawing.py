"""Draws a chart's panels with matplotlib, for a page or for a journal's column."""

import io
import itertools
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rig.plotting import FAULT_SHADE, literal, panels, styles, use_fallback_fonts
from rig.reports.charts import Axis, Curve, Panel, log_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMN_INCHES = 3.3  # fits the narrowest common column, of 84 mm
PAGE_INCHES = 10.0
_MOST_BARS = 30
_LETTER_INCHES = 0.08
_PAPER_FONTS: Any = {"font.size": 8, "axes.labelsize": 8, "legend.fontsize": 7}


def figure_of(shown: Sequence[Panel]) -> "Figure":
    """Draw the panels side by side, under one legend. Margins are fixed, since measuring text is slow."""
    has_rows = any(each.rows for each in shown)
    height = _rows_inches(shown[0]) if has_rows else 2.9 if len(shown) > 1 else 3.6
    figure, axes = panels(len(shown), 1 if has_rows else 2 if len(shown) == 4 else 3, height)
    figure.set_layout_engine(None)
    if has_rows:
        figure.set_figwidth(PAGE_INCHES)
    titles = [literal(textwrap.fill(panel.title, 42), 170) for panel in shown]
    for title, each in zip(titles, axes, strict=True):
        each.set_title(title, fontsize=9, loc="left", y=1.0)
    bare_height = figure.get_figheight()
    _draw(figure, axes, shown, row_letters=70, legend_place="upper center")
    labels = [line for panel in shown for row in panel.rows for line in textwrap.wrap(row, 70)]
    left = max(0.8, 0.25 + _LETTER_INCHES * max(map(len, labels), default=0))
    title_inches = 0.15 * max(len(title.splitlines()) for title in titles)
    width, height = figure.get_size_inches()
    top = 0.45 + height - bare_height + title_inches
    between = {"wspace": 0.33, "hspace": (0.65 + title_inches) / (2.25 - title_inches)}
    figure.subplots_adjust(left / width, 0.55 / height, 1 - 0.25 / width, 1 - top / height, **between)
    for each in axes:
        box = each.get_position()
        each.xaxis.set_label_coords(0.5, -0.3 / (box.height * height))
        each.yaxis.set_label_coords(-0.55 / (box.width * width), 0.5)
    return use_fallback_fonts(figure)


def column_figure(panel: Panel) -> "Figure":
    """Draw one panel at a column's width. Its title is left to the caption."""
    import matplotlib

    with matplotlib.rc_context(_PAPER_FONTS):
        figure, axes = panels(1, 1)
        figure.set_size_inches(COLUMN_INCHES, min(_rows_inches(panel, 22), 8.0) if panel.rows else 2.4)
        _draw(figure, axes, [panel], row_letters=22, legend_place="outside upper center")
        axes[0].tick_params(labelsize=7)
    return use_fallback_fonts(figure)


def save(figure: "Figure", target: Path | io.BytesIO, kind: str) -> None:
    """Save as "pdf" with TrueType fonts, which journals ask for, or as "svg" with its text as text."""
    import matplotlib

    if engine := figure.get_layout_engine():  # laid out beforehand, or `savefig` would draw it twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(target, format=kind)


def _rows_inches(panel: Panel, letters: int = 70) -> float:
    lines = max((len(textwrap.wrap(row, letters)) for row in panel.rows), default=1)
    return 0.9 + len(panel.rows) * max(min(0.12 + 0.09 * len(panel.curves), 0.8), 0.13 * lines)


def _style(number: int) -> dict[str, Any]:
    return next(itertools.islice(styles(), number, None))


def _draw(figure: "Figure", axes: Sequence[Any], shown: Sequence[Panel], row_letters: int, legend_place: Any) -> None:
    handles = {}
    for panel, each in zip(shown, axes, strict=True):
        for curve in panel.curves:
            handle = _draw_curve(each, curve, bool(panel.rows))
            if curve.look != "fit":
                handles[curve.label] = handle
        _draw_frame(each, panel, row_letters)
    if not handles:
        return
    labels = [literal(label) for label in handles]
    letters = figure.get_figwidth() * (9.5 if figure.get_figwidth() > COLUMN_INCHES else 16)
    columns = min(len(labels), max(int(letters // (max(map(len, labels)) + 8)), 1))
    figure.set_figheight(figure.get_figheight() + 0.2 * (-(-len(labels) // columns) - 1))
    blanks = [" "] * len(labels)  # matplotlib drops a label that begins with an underscore
    legend = figure.legend(list(handles.values()), blanks, loc=legend_place, ncols=columns, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def _draw_curve(axes: Any, curve: Curve, in_rows: bool) -> Any:
    style = _style(curve.style)
    ends = np.reshape(curve.ends, (-1, 2)).T
    if curve.look == "fit":
        axes.fill_between(curve.places, *ends, color=style["color"], alpha=0.15, linewidth=0)
        return axes.plot(curve.places, curve.values, color=style["color"])[0]
    if curve.look == "sweep":
        marks = {"markevery": 0.25, "linewidth": 0.8} if curve.marked is None else {"markevery": [curve.marked]}
        return axes.plot(
            curve.places, curve.values, **style | marks | {"markersize": 4 if curve.marked is None else 7}
        )[0]
    if curve.look == "marks":
        style["linestyle"] = ""
    spread = np.abs(ends - curve.values) if curve.intervals else None
    if len(curve.values) > _MOST_BARS and not in_rows:  # they would hide the marks
        axes.fill_between(curve.places, *ends, color=style["color"], alpha=0.15, linewidth=0)
        spread = None
    if in_rows:
        return axes.errorbar(curve.values, curve.places, xerr=spread, capsize=2, clip_on=False, **style)
    return axes.errorbar(curve.places, curve.values, yerr=spread, capsize=2, **style)


def _draw_frame(axes: Any, panel: Panel, row_letters: int) -> None:
    at_place, at_value = (axes.axhline, axes.axvline) if panel.rows else (axes.axvline, axes.axhline)
    for draw, guides in ((at_place, panel.place_guides), (at_value, panel.value_guides)):
        for guide in guides:
            colour = "black" if guide.style is None else _style(guide.style)["color"]
            draw(guide.at, color=colour, linestyle="--" if guide.dashed else "-", linewidth=0.9)
    for start, end in panel.shaded:
        axes.axvspan(start, end, color=FAULT_SHADE, zorder=0)
    if panel.rows:
        axes.set_yticks(range(len(panel.rows)), [literal(textwrap.fill(row, row_letters), 140) for row in panel.rows])
        axes.set_ylim(len(panel.rows) - 0.5, -0.5)
    else:
        _set_axis(axes, "x", panel.places)
    _set_axis(axes, "x" if panel.rows else "y", panel.values)


def _set_axis(axes: Any, side: str, axis: Axis) -> None:
    axes.set(**{f"{side}label": literal(axis.title), f"{side}scale": "log" if axis.is_log else "linear"})
    low, high = getattr(axes, f"set_{side}lim")(axis.low, axis.high)
    if not axis.is_log:
        axes.locator_params(side, nbins=6)
    else:
        ticks = log_ticks(low, high)
        getattr(axes, f"set_{side}ticks")(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()  # they take most of the time that a logarithmic axis needs
