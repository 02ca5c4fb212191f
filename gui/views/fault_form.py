"""Choosing a part and a fault for it, in a form or from the drawing's menu."""

import functools
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QPoint

from gui.parts.numbers import NumberField
from gui.parts.widgets import add_action, button, choice, column, label, row
from gui.session import Session
from rig.faults.kinds import FAULT_KINDS, PART_TITLES, SHAPE_TITLES, Fault, Leak, usual_fault
from rig.faults.schedule import means_of
from rig.loop.rig import Rig
from rig.reports.words import capitalised

_USUAL = [usual_fault(kind, place) for kind in FAULT_KINDS.values() for place in kind.PLACES]
FAULTS_OF: dict[str, list[Fault]] = {part: [each for each in _USUAL if each.part == part] for part in PART_TITLES}


class FaultForm(W.QGroupBox):
    def __init__(self, session: Session) -> None:
        super().__init__("Try a fault, or click a part in the drawing")
        self._session = session
        self._faults = [each for faults in FAULTS_OF.values() for each in faults]
        self.what = choice([capitalised(each.title) for each in self._faults])
        self.shape = choice([])
        self.what.setMinimumContentsLength(12)
        self.shape.setMinimumContentsLength(7)
        self.what.setAccessibleName("Fault")
        self.shape.setAccessibleName("Shape")
        self.sizes: dict[str, NumberField] = {}
        for kind in FAULT_KINDS.values():
            if kind.SIZE and (sizing := kind.SIZING):
                low, high = (sizing.scale * each for each in kind.size_range())
                self.sizes[kind.SIZE] = NumberField(sizing.scale * sizing.usual, low, high, sizing.unit, 3)
                self.sizes[kind.SIZE].setAccessibleName(capitalised(sizing.title))
                self.sizes[kind.SIZE].setToolTip(capitalised(sizing.title))
        self._leak_flow = label(wrap=False, name="hint")
        self.inject = button("", lambda: self._inject(self.fault()), "main")
        self.end = button("End a&ll faults", lambda: session.command(lambda rig: rig.clear_faults()))
        choosing = row(self.what, *self.sizes.values(), self.shape, grow=self.what)
        self.setLayout(column(choosing, row(self.inject, self.end, self._leak_flow, None)))
        self.layout().setContentsMargins(8, 6, 8, 6)
        self.menu = W.QMenu(self)
        session.settings.keep("operate", **self.sizes)
        released = "leak" + session.settings.get("operate/tank", "Tank 3")[-1:]  # release 1.0 offered only leaks
        self.choose(FAULTS_OF.get(session.settings.get("operate/part", released), FAULTS_OF["leak3"])[0])
        self.what.currentIndexChanged.connect(lambda index: self.choose(self._faults[index]))

    def choose(self, usual: Fault) -> None:
        self._usual = usual
        self.what.setCurrentIndex(self._faults.index(usual))
        for size, field in self.sizes.items():
            field.setVisible(size == usual.SIZE)
        self.shape.clear()
        for shape in usual.shapes():
            self.shape.addItem(SHAPE_TITLES[shape], shape)
        self.inject.setText("&Open leak" if isinstance(usual, Leak) else "In&ject the fault")
        self._session.settings.set("operate/part", usual.part)

    def _sized(self, usual: Fault, shape: str = "step") -> Fault:
        fields: dict[str, Any] = usual.model_dump() | {"shape": shape}
        if usual.SIZE and usual.SIZING:
            fields[usual.SIZE] = usual.SIZING.size(self.sizes[usual.SIZE].value())
        return type(usual)(**fields)

    def fault(self) -> Fault:
        return self._sized(self._usual, self.shape.currentData())

    def _inject(self, fault: Fault) -> None:
        def replace(rig: Rig) -> None:
            means_of(fault, rig.profile, rig.apparatus.kind == "emulator")  # a refusal must end nothing
            rig.clear_faults(fault.part)
            rig.inject(fault)

        self._session.command(replace)

    def offer(self, part: str, at: QPoint) -> None:
        """A menu, so that a stray click on the drawing opens no valve."""
        session = self._session
        menu = self.menu
        self.choose(FAULTS_OF[part][0])
        menu.clear()
        for usual in FAULTS_OF[part]:
            if not usual.SIZE or self.sizes[usual.SIZE].valid:
                fault = self._sized(usual)
                size = f", {fault.SIZING.text(fault.size)}" if fault.SIZING and fault.size is not None else ""
                action = add_action(menu, f"Inject: {fault.title}{size}", functools.partial(self._inject, fault))
                action.setEnabled(self.isEnabled())
        if session.rig and any(each.part == part for each in session.rig.faults):
            end = add_action(menu, "End this fault", lambda: session.command(lambda rig: rig.clear_faults(part)))
            end.setEnabled(self.isEnabled())
        menu.addSeparator()
        add_action(menu, "Another size or shape…", self.what.setFocus).setEnabled(self.isEnabled())
        menu.popup(at)

    def refresh(self) -> None:
        rig = self._session.rig
        reading = self._session.reading
        text = ""
        if rig and reading and self.sizes["opening"].valid and isinstance(self._usual, Leak):
            level_cm = max(reading.levels[self._usual.tank - 1], 0)
            text = f"about {rig.profile.plant.leak_flow(self.sizes['opening'].value() / 100, level_cm):.1f} cm³/s"
        self._leak_flow.setText(text)
