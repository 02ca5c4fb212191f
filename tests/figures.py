"""Describes a matplotlib figure in words: its size, its axes, and what is drawn on them."""

import numpy as np
from approval import digest
from matplotlib.colors import to_hex


def _text(text):
    return f"{text.get_text()!r}@{text.get_fontsize():g}" if text.get_text() else ""


def _legend(legend):
    anchor = legend._bbox_to_anchor._bbox.bounds[:2] if legend._bbox_to_anchor else ""
    texts = " ".join(map(_text, legend.get_texts()))
    looks = f"{legend._ncols} columns, frame {legend.get_frame_on()}, spacing {legend.labelspacing:g}"
    return f"legend {texts} | {looks} {anchor and digest(anchor)}"


def _line(line):
    marker = line.get_marker()
    marks = "" if marker in ("None", "", None) else f" {marker} {line.get_markersize():g} {line.get_markevery()}"
    style = f"{to_hex(line.get_color())} {line.get_linestyle()} {line.get_linewidth():g}{marks}"
    unclipped = " unclipped" * (not line.get_clip_on())
    return f"line {style}{unclipped} | {digest(line.get_xdata())} {digest(line.get_ydata())}"


def _area(area, corners):
    looks = f"alpha {area.get_alpha()}, edge {np.ravel(area.get_linewidth())[0]:g}, z {area.get_zorder():g}"
    x, y = np.reshape(corners, (-1, 2)).T
    spans = [digest([np.nanmin(each), np.nanmax(each)]) for each in (x, y)] if np.isfinite(x * y).any() else []
    return f"area {looks} {area.get_hatch() or ''} | {' '.join(spans)}"


def _axes(axes, is_placed):
    titles = " ".join(filter(None, map(_text, (axes._left_title, axes.title))))
    spines = [name for name, spine in axes.spines.items() if spine.get_visible()]
    place = digest(axes.get_position().bounds) if is_placed else ""
    lines = [f"axes {titles} {place} | {len(spines)} spines, grid {axes.xaxis.get_gridlines()[0].get_alpha()}"]
    for axis, span in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        ticks = [each.get_text() for each in axis.get_majorticklabels()]
        is_own = "Func" in type(axis.get_major_formatter()).__name__
        at = "" if axis._autolabelpos else digest(axis.label.get_position())
        lines.append(f" {_text(axis.label)} {axis.get_scale()} {digest(span)} {ticks if is_own else ''} {at}")
    drawn = list(map(_line, axes.lines))
    drawn += [_area(each, each.get_patch_transform().transform(each.get_path().vertices)) for each in axes.patches]
    drawn += [_area(each, [xy for path in each.get_paths() for xy in path.vertices]) for each in axes.collections]
    drawn += [f"text {_text(each)} {digest(each.get_position())} {each.get_clip_on()}" for each in axes.texts]
    drawn += [_legend(axes.get_legend())] if axes.get_legend() else []
    return lines + [f" {line}" for line in drawn]


def figure_lines(figure):
    lines = [f"figure {digest(figure.get_size_inches())} " + " ".join(map(_text, figure.texts))]
    is_placed = figure.get_layout_engine() is None or "PlaceHolder" in type(figure.get_layout_engine()).__name__
    lines += [line for axes in figure.axes if axes.get_visible() for line in _axes(axes, is_placed)]
    return lines + list(map(_legend, figure.legends))
