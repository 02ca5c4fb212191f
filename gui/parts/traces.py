"""The lines and the bands of a stretch of time, for the plots on screen and for a saved picture. No Qt here."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gui.history import SIGNALS, History
from models.base import Array
from rig.events import Event
from rig.plotting import COLOURS, fault_spans

TITLES = ("Level (cm)", "Flow (cm³/s)", "Controller", "Statistic")
LOWEST_LOG = -3
HIGHEST_LOG = 9
MOST_MARKS_SHOWN = 30
MOST_BANDS_NAMED = 12
# Run B has colours of its own, as pale lines cannot be followed.
_SECOND_COLOURS = ("#7b3294", "#c51b7d", "#3d3d3d", "#8c510a", "#7f7f00", "#01665e")
_LEAK_COLOUR = 2  # the first that no pump has


class Trace(NamedTuple):
    """One line of a plot. A set point is hidden with the level of its `name`, and `real` is what a fault hides."""

    name: str
    t: Array
    values: Array
    colour: str
    kind: Literal["signal", "set point", "real"] = "signal"
    note: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} {self.note}".strip()


class Band(NamedTuple):
    start_s: float
    end_s: float
    name: str
    second: bool


@dataclass(frozen=True)
class Scene:
    """All that the plots draw. `panels` are in the order of `TITLES`, and statistics are logarithms."""

    start_s: float
    end_s: float
    panels: list[list[Trace]]
    bands: list[Band]
    marks: list[Event]
    limit_cm: float | None


def mark_text(mark: Event) -> str:
    return mark.text if mark.kind == "note" else mark.kind.upper()


def scene(first: History, second: History | None, start_s: float, end_s: float) -> Scene:
    runs = [_Stretch(first, start_s, end_s, "" if second is None else "A: ", False)]
    if second is not None:
        runs.insert(0, _Stretch(second, start_s, end_s, "B: ", True))
    panels = [
        [trace for run in runs for trace in run.levels()],
        [trace for run in runs for trace in run.flows()],
        [trace for run in runs for trace in run.own_signals()],
        [trace for run in runs for trace in run.statistics()],
    ]
    bands = [band for run in runs for band in run.bands()]
    marks = [each for each in first.marks if start_s <= each.t <= end_s]
    return Scene(start_s, end_s, panels, bands, marks[-MOST_MARKS_SHOWN:], first.limit_cm)


class _Stretch:
    def __init__(self, history: History, start_s: float, end_s: float, prefix: str, second: bool) -> None:
        self._history = history
        self._span_s = start_s, end_s
        self._prefix = prefix
        self._second = second
        self._t, values = history.outline(history.signals, start_s, end_s)
        self._signals = dict(zip(SIGNALS, values.T, strict=True))

    def _colour(self, index: int) -> str:
        colours = _SECOND_COLOURS if self._second else COLOURS
        return colours[index % len(colours)]

    def _trace(self, name: str, signal: str, colour: int) -> Trace:
        return Trace(self._prefix + name, self._t, self._signals[signal], self._colour(colour))

    def _has(self, signal: str) -> bool:
        return bool(np.isfinite(self._signals[signal]).any())

    def _with_truth(self, trace: Trace, truth: str, notes: tuple[str, str]) -> list[Trace]:
        """Where one thing has two values, each says which it is."""
        if not self._has(truth):
            return [trace]
        return [trace._replace(note=notes[0]), trace._replace(values=self._signals[truth], kind="real", note=notes[1])]

    def levels(self) -> list[Trace]:
        tanks = {n: self._trace(f"tank {n}", f"h{n}", n - 1) for n in (1, 2, 3)}
        traces = [each for n, tank in tanks.items() for each in self._with_truth(tank, f"real{n}", ("reads", "real"))]
        return traces + [tanks[n]._replace(values=self._signals[f"r{n}"], kind="set point") for n in (1, 2)]

    def flows(self) -> list[Trace]:
        pumps = {n: self._trace(f"pump {n}", f"u{n}", n - 1) for n in (1, 2)}
        traces = [each for n, pump in pumps.items() for each in self._with_truth(pump, f"sent{n}", ("asked", "sent"))]
        leaking = [n for n in (1, 2, 3) if self._has(f"leak{n}")]
        return traces + [self._trace(f"leak {n}", f"leak{n}", _LEAK_COLOUR + 3 - n) for n in leaking]

    def own_signals(self) -> list[Trace]:
        traces = []
        for colour, (name, pyramid) in enumerate(self._history.own_signals.items()):
            t, values = self._history.outline(pyramid, *self._span_s)
            traces.append(Trace(self._prefix + name, t, values[:, 0], self._colour(colour)))
        return traces

    def statistics(self) -> list[Trace]:
        traces = []
        for colour, (name, pyramid) in enumerate(self._history.statistics.items()):
            t, J = self._history.outline(pyramid, *self._span_s)
            logarithm = np.log10(J[:, 0].clip(10.0**LOWEST_LOG, 10.0**HIGHEST_LOG))
            traces.append(Trace(f'{self._prefix}"{name}"', t, logarithm, self._colour(colour)))
        return traces

    def bands(self) -> list[Band]:
        spans = fault_spans(self._t, self._signals["fault"] > 0)
        if len(spans) > MOST_BANDS_NAMED:  # no name would fit
            return [Band(*span, "", self._second) for span in spans]
        return [Band(*span, self._prefix + self._history.fault_name(*span), self._second) for span in spans]
