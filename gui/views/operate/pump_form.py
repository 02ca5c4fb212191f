"""The set point and manual flows. What is typed acts only once it is applied."""

import math

from qtpy import QtWidgets as W

from gui.parts.numbers import NumberField
from gui.parts.widgets import button, check, label, row
from gui.session import Session
from rig.loop.rig import Rig


class PumpForm(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._mode_shown: object = None
        self.automatic = check("Set point", True, exclusive=True)
        self.manual = check("Manual flow", exclusive=True)
        self.levels = [NumberField(0, 0, 300, "cm", 3) for _ in range(2)]
        self.flows = [NumberField(0, 0, 999, "cm³/s", 1) for _ in range(2)]
        self._fields = (*self.levels, *self.flows)
        self.apply = button("&Apply", self._apply)
        self._hint = label(wrap=False, name="hint")
        lines = (
            (self.automatic, ("Tank 1", "Tank 2"), self.levels),
            (self.manual, ("Pump 1", "Pump 2"), self.flows),
        )
        grid = W.QGridLayout(self)
        grid.setContentsMargins(8, 6, 8, 6)
        grid.setSpacing(4)
        for line, (first, titles, fields) in enumerate(lines):
            grid.addWidget(first, line, 0)
            for place, (title, field) in enumerate(zip(titles, fields, strict=True), 1):
                grid.addLayout(row(None, title, field), line, place)
                field.returnPressed.connect(self._apply)
        grid.addLayout(row(self._hint, None, self.apply), 2, 0, 1, 3)
        self.automatic.clicked.connect(self._switch)
        self.manual.clicked.connect(self._switch)

    def _switch(self) -> None:
        """Switch between a set point and manual flows, which begin where the controller left the pumps."""
        manual = self.manual.isChecked()
        sample = self._session.sample
        for field in self._fields:
            field.revert()

        def switch(rig: Rig) -> None:
            try:
                if manual:
                    rig.set_flows(*(rig.manual_flows or (sample.flows if sample else (0, 0))))
                else:
                    rig.set_setpoint(*rig.setpoint)
            finally:
                self._mode_shown = None  # if it was refused, the buttons go back to what is true

        self._session.command(switch)

    def _apply(self) -> None:
        manual = self.manual.isChecked()
        fields = self.flows if manual else self.levels
        if any(field.pending for field in fields):
            target = [field.value() for field in fields]
            if not manual:
                self._session.lock.check(setpoint_cm=(target[0], target[1]))
            self._session.command(lambda rig: (rig.set_flows if manual else rig.set_setpoint)(*target))

    def refresh(self) -> None:
        rig = self._session.rig
        sample = self._session.sample
        reading = self._session.reading
        if rig is None:
            return
        manual = rig.manual_flows
        if (mode := (rig, manual is None)) != self._mode_shown:
            self._mode_shown = mode
            (self.automatic if manual is None else self.manual).setChecked(True)
            for field, most in zip(self.flows, rig.profile.max_flows, strict=True):
                field.high = math.ceil(10 * most) / 10
        flows = manual or (reading.flows if reading else (0, 0))
        if not manual and sample and any(sample.withheld_cm3s):  # these fields are what is asked of the pumps
            flows = sample.flows
        live = (*rig.setpoint, *flows)
        for field, value in zip(self._fields, live, strict=True):
            field.show_live(value)
        for field in self._fields:
            field.setEnabled((field in self.flows) == (manual is not None))
            if not field.isEnabled():
                field.revert()
        self._hint.setText("Not applied yet. Esc undoes it." if any(field.pending for field in self._fields) else "")
