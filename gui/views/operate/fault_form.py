"""Choosing a part and a fault for it, in a form or from the drawing's menu."""

import functools
from typing import Any

import numpy as np
from qtpy import QtWidgets as W
from qtpy.QtCore import QPoint

from gui.parts.numbers import NumberField
from gui.parts.widgets import add_action, button, check, choice, column, label, row
from gui.session import Session
from rig.faults.base import BaseFault
from rig.faults.checks import size_is_assumed
from rig.faults.injector import full_leaks_cm3s
from rig.faults.kinds import FAULT_KINDS, PART_TITLES, SHAPE_TITLES, Leak, WaterFault, usual_fault
from rig.loop.rig import Rig
from rig.profiles.valves import flow_share
from rig.reports.words import capitalised

_USUAL = [usual_fault(kind, place) for kind in FAULT_KINDS.values() for place in kind.PLACES]
FAULTS_OF: dict[str, list[BaseFault]] = {part: [each for each in _USUAL if each.part == part] for part in PART_TITLES}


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
            for key, sizing in kind.sizings().items():
                low, high = (sizing.scale * each for each in kind.size_range(key))
                self.sizes[key] = NumberField(sizing.scale * sizing.usual, low, high, sizing.unit, 3)
                self.sizes[key].setAccessibleName(capitalised(sizing.title))
                self.sizes[key].setToolTip(capitalised(sizing.title))
        self.by_opening = check("Size as valve opening")
        self.by_opening.setToolTip("Give how far the valve opens, and not the flow.")
        self.in_software = check("In software")
        self.in_software.setToolTip("No valve moves: the pumps and the readings act the fault out.")
        self.hint = label(wrap=False, name="hint")
        self.inject = button("", lambda: self._inject(self.fault()), "main")
        self.end = button("End a&ll faults", lambda: session.command(lambda rig: rig.clear_faults()))
        choosing = row(self.what, *self.sizes.values(), self.shape, grow=self.what)
        self.setLayout(
            column(choosing, row(self.in_software, self.by_opening, self.hint, None), row(self.inject, self.end, None))
        )
        self.layout().setContentsMargins(8, 6, 8, 6)
        self.menu = W.QMenu(self)
        session.settings.keep("operate", by_opening=self.by_opening, in_software=self.in_software, **self.sizes)
        self.choose(FAULTS_OF.get(session.settings.get("operate/part", ""), FAULTS_OF["leak3"])[0])
        self.what.currentIndexChanged.connect(lambda index: self.choose(self._faults[index]))
        self.by_opening.toggled.connect(lambda _: self._show_fields())

    def choose(self, usual: BaseFault) -> None:
        self._usual = usual
        self.what.setCurrentIndex(self._faults.index(usual))
        self._show_fields()
        self.shape.clear()
        for shape in usual.shapes():
            self.shape.addItem(SHAPE_TITLES[shape], shape)
        self.inject.setText("&Open leak" if isinstance(usual, Leak) else "In&ject the fault")
        self._session.settings.set("operate/part", usual.part)

    def _size_key(self, usual: BaseFault) -> str | None:
        return "flow_cm3s" if isinstance(usual, Leak) and not self.by_opening.isChecked() else usual.SIZE

    def _show_fields(self) -> None:
        for key, field in self.sizes.items():
            field.setVisible(key == self._size_key(self._usual))
        self.by_opening.setEnabled(isinstance(self._usual, Leak))
        self.in_software.setEnabled(isinstance(self._usual, WaterFault))

    def _sized(self, usual: BaseFault, shape: str = "step") -> BaseFault:
        fields: dict[str, Any] = usual.model_dump(exclude=set(usual.sizings())) | {"shape": shape}
        if key := self._size_key(usual):
            fields[key] = usual.sizings()[key].size(self.sizes[key].value())
        if isinstance(usual, WaterFault) and self.in_software.isChecked():
            fields["by"] = "software"
        return type(usual)(**fields)

    def fault(self) -> BaseFault:
        return self._sized(self._usual, self.shape.currentData())

    def _inject(self, fault: BaseFault) -> None:
        def replace(rig: Rig) -> None:
            rig.check_fault(fault)  # a refusal must end nothing
            rig.clear_faults(fault.part)
            rig.inject(fault)

        self._session.command(replace)

    def offer(self, part: str, at: QPoint) -> None:
        """A menu, so that a stray click on the drawing opens no valve."""
        session = self._session
        if session.blindfold:
            return
        menu = self.menu
        self.choose(FAULTS_OF[part][0])
        menu.clear()
        for usual in FAULTS_OF[part]:
            if not (key := self._size_key(usual)) or self.sizes[key].valid:
                fault = self._sized(usual)
                size = f", {fault.sizing.text(fault.size)}" if fault.sizing and fault.size is not None else ""
                if isinstance(fault, WaterFault) and fault.by == "software":
                    size += ", in software"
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
        key = self._size_key(self._usual)
        parts = []
        if rig and reading and key and self.sizes[key].valid:
            fault = self._sized(self._usual)
            profile = rig.profile
            if isinstance(fault, Leak) and fault.opening is not None:
                curves = profile.valves if fault.by == "valve" else {}
                share = flow_share(curves, profile.plant, fault.valve_index, fault.opening)
                full_cm3s = full_leaks_cm3s(profile.plant, np.array(reading.levels))[fault.valve_index]
                parts.append(f"about {share * full_cm3s:.1f} cm³/s")
            if size_is_assumed(fault, profile, rig.apparatus.kind == "emulator"):
                parts.append("assumed" if parts else "size assumed")
        self.hint.setText(", ".join(parts))
