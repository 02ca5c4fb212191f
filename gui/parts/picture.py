"""What the plots show, drawn again for print: 16 cm wide, with legends, as a vector file or at 300 dots an inch."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designs.files import writing
from gui.parts.look import DANGER, FAULT_SHADE, MUTED
from gui.parts.traces import TITLES, Scene, Trace, mark_text
from models.base import InputError
from rig.plotting import literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = {"png": "Picture, 300 dpi", "pdf": "PDF, for LaTeX", "svg": "SVG drawing"}
WIDTH_IN = 6.3
PANEL_IN = 1.7
DPI = 300
FONT_PT = 8
_DASHES = {"signal": "-", "set point": "--", "real": ":"}

Heights = Sequence[tuple[float, float] | None]


def figure_of(scene: Scene, heights: Heights) -> "Figure":
    """Draw a scene for saving. `heights` has each panel's range on screen, or None if it is not shown."""
    parts = zip(TITLES, scene.panels, heights, strict=True)
    shown = [(title, traces, height) for title, traces, height in parts if height]
    figure, axes = panels(len(shown), 1, sharex=True)
    figure.set_size_inches(WIDTH_IN, PANEL_IN * len(shown) + 0.5)
    for each, (title, traces, height) in zip(axes, shown, strict=True):
        _draw_panel(each, scene, title, traces, height)
    axes[-1].set_xlabel("Time (s)", fontsize=FONT_PT + 1)
    axes[-1].set_xlim(scene.start_s, scene.end_s)
    _name_bands_and_marks(figure, axes[0], axes[-1], scene)
    figure.align_ylabels()
    return figure


def _name_bands_and_marks(figure: "Figure", top: Any, bottom: Any, scene: Scene) -> None:
    """Number each band and name it in a legend, where no neighbour can cover it; and label the marks."""
    keys = {}
    for number, band in enumerate(sorted(each for each in scene.bands if each.name), 1):
        middle_s = (max(band.start_s, scene.start_s) + min(band.end_s, scene.end_s)) / 2
        top.text(middle_s, 1.02, f"({number})", transform=top.get_xaxis_transform(), size=FONT_PT, ha="center")
        keys[f"({number}) {literal(band.name)}"] = _shade(top, band.start_s, band.start_s, band.second)
    if keys:
        figure.legend(keys.values(), keys, loc="outside lower left", frameon=False, fontsize=FONT_PT)
    for number, mark in enumerate(scene.marks):
        text = f" {literal(mark_text(mark))}"
        height = 0.03 + 0.1 * (number % 2)
        bottom.text(mark.t, height, text, transform=bottom.get_xaxis_transform(), size=FONT_PT, clip_on=True)


def _shade(axes: Any, start_s: float, end_s: float, second: bool) -> Any:
    if second:
        return axes.axvspan(start_s, end_s, facecolor="none", edgecolor="#d5d9dd", hatch="//", linewidth=0, zorder=0.1)
    return axes.axvspan(start_s, end_s, color=FAULT_SHADE, linewidth=0, zorder=0)


def _draw_panel(axes: Any, scene: Scene, title: str, traces: list[Trace], height: tuple[float, float]) -> None:
    logarithmic = title == TITLES[-1]
    for trace in sorted(traces, key=lambda each: each.name):
        values = 10.0**trace.values if logarithmic else trace.values
        name = None if trace.kind == "set point" else literal(trace.label)
        axes.plot(trace.t, values, _DASHES[trace.kind], color=trace.colour, linewidth=0.9, label=name)
    if logarithmic:
        axes.set_yscale("log")
        axes.axhline(1, color="black", linestyle="--", linewidth=0.8, label="threshold")
    if title == TITLES[0]:
        axes.plot([], [], "--", color=MUTED, linewidth=0.9, label="set points")
        if scene.limit_cm is not None and scene.limit_cm <= height[1]:
            axes.axhline(scene.limit_cm, color=DANGER, linestyle="-.", linewidth=0.8, label="limit")
    for band in scene.bands:
        _shade(axes, band.start_s, band.end_s, band.second)
    for mark in scene.marks:
        axes.axvline(mark.t, color=MUTED, linestyle=":", linewidth=0.6)
    axes.set_ylim(*(10.0**each if logarithmic else each for each in height))
    axes.set_ylabel(title, fontsize=FONT_PT + 1)
    axes.tick_params(labelsize=FONT_PT)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=FONT_PT, labelspacing=0.3)


def save_picture(scene: Scene, heights: Heights, path: Path) -> None:
    if (kind := path.suffix.lower().lstrip(".")) not in KINDS:
        raise InputError(f"{path}: is no kind of picture; end the name in .png, .pdf or .svg")
    with writing(path, overwrite=True) as temporary:
        figure_of(scene, heights).savefig(temporary, format=kind, dpi=DPI)
