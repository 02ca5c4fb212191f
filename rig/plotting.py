"""Figures of one run, and the style that all figures share. matplotlib is loaded only when one is drawn."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from models.base import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from designs.protocols import Verdicts
    from rig.runs.run import Run

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#777777")
MOST_POINTS = 4000
FAULT_SHADE = "#fbe3d5"
_FONTS = ["DejaVu Sans"]


def styles() -> Iterator[dict[str, Any]]:
    """A colour with a marker and a dash, so that no curve is known by colour alone."""
    for colour, marker, dash in zip(*map(itertools.cycle, (COLOURS, "os^DvPX", ("-", "--", "-."))), strict=False):
        yield {"color": colour, "marker": marker, "linestyle": dash, "markersize": 4}


def literal(text: str, longest: int = 70) -> str:
    """Return users' text, shortened, safe from matplotlib's maths, and with a letter that no font has as its number."""
    short = text if len(text) <= longest else text[: longest - 1] + "…"
    return "".join(each if each.isascii() or _has_font(each) else f"[U+{ord(each):04X}]" for each in short).replace(
        "$", r"\$"
    )


@functools.cache
def _has_font(letter: str) -> bool:
    """Look for an installed font with this letter, and add it to those that figures fall back on."""
    from matplotlib import font_manager, ft2font

    usual = font_manager.findfont(font_manager.FontProperties(_FONTS[0]))
    others = [font for font in font_manager.fontManager.ttflist if not font.name.startswith("Last Resort")]
    for name, file in [(_FONTS[0], usual), *((font.name, font.fname) for font in others)]:
        with contextlib.suppress(OSError, RuntimeError):
            if ft2font.FT2Font(file).get_char_index(ord(letter)):
                _FONTS.extend({name} - set(_FONTS))
                return True
    return False


def use_fallback_fonts(figure: "Figure") -> "Figure":
    """Give every text the fonts that `literal` has found."""
    from matplotlib.text import Text

    for text in figure.findobj(Text) if len(_FONTS) > 1 else ():
        text.set_fontfamily(_FONTS)
    return figure


def panels(count: int, columns: int, height: float = 2.6, **shared: Any) -> tuple["Figure", list[Any]]:
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = 10 if columns > 1 or "sharex" in shared else 7
    figure = Figure(figsize=(width, height * rows + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.set_visible(False)
    for each in axes:
        each.grid(alpha=0.25)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def envelope(t: Array, values: Array) -> tuple[Array, Array]:
    """Return at most MOST_POINTS points that keep every peak."""
    if len(t) <= MOST_POINTS:
        return t, values
    starts = np.linspace(0, len(t), MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(t[starts], 2), extremes.ravel()


def fault_spans(t: Array, fault: Array) -> list[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(fault.astype(int), prepend=0, append=0)).reshape(-1, 2)
    return [(float(t[start]), float(t[min(end, len(t) - 1)])) for start, end in edges]


def draw_statistic(axes: Any, t: Array, J: Array, fault: Array, **style: Any) -> None:
    axes.semilogy(*envelope(t, np.clip(J, 1e-4, 1e12)), linewidth=0.8, **style)
    axes.axhline(1, color="black", linestyle="--", linewidth=1)
    _shade(axes, t, fault)


def _shade(axes: Any, t: Array, fault: Array) -> None:
    for start, end in fault_spans(t, fault)[:500]:
        axes.axvspan(start, end, color=FAULT_SHADE, zorder=0)


def statistics_figure(run: "Run", judged: Mapping[str, "Verdicts"]) -> "Figure":
    figure, axes = panels(len(judged), 2 if len(judged) > 3 else 1, 1.7, sharex=True)
    for each, (name, verdicts) in zip(axes, judged.items(), strict=True):
        draw_statistic(each, run.t, verdicts.J, run.fault, color=COLOURS[0])
        each.set_title(f'Detector "{literal(name)}"', loc="left", fontsize=10)
    figure.supxlabel("Time (s). Dashed: the threshold. Shaded: the fault.", fontsize=10)
    figure.supylabel("Statistic J", fontsize=10)
    return use_fallback_fonts(figure)


def signals_figure(run: "Run") -> "Figure":
    signals = [(run.levels, "Tank", "Level (cm)"), (run.flows, "Pump", "Flow (cm³/s)")]
    figure, axes = panels(2 + len(run.signals), 1, 2.2, sharex=True)
    for tank in np.flatnonzero((run.leak_cm3s > 0).any(axis=0)):
        lost = envelope(run.t, run.leak_cm3s[:, tank])
        axes[1].plot(*lost, label=f"Leak {tank + 1}", color=COLOURS[3 + tank], linewidth=1.5, drawstyle="steps-post")
    for each, (values, name, label) in zip(axes, signals, strict=False):
        for index, (column, style) in enumerate(zip(values.T, styles(), strict=False), 1):
            each.plot(*envelope(run.t, column), label=f"{name} {index}", linewidth=1, **style | {"marker": ""})
        _shade(each, run.t, run.fault)
        each.set_ylabel(label)
        each.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    for setpoint, colour in zip(run.setpoints.T, COLOURS, strict=False):
        axes[0].plot(*envelope(run.t, setpoint), color=colour, linestyle=":", linewidth=1)
    for each, (name, values) in zip(axes[2:], run.signals.items(), strict=True):
        each.plot(*envelope(run.t, values), color=COLOURS[0], linewidth=1)
        _shade(each, run.t, run.fault)
        each.set_ylabel(literal(name))
    axes[-1].set_xlabel("Time (s)")
    return use_fallback_fonts(figure)
