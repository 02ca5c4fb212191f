"""The dialog in which a supervisor locks the app for a class, or unlocks it."""

from qtpy import QtWidgets as W

from gui.lock import BOUNDED
from gui.parts.numbers import NumberField
from gui.parts.widgets import button, column, form, holder, label, row
from gui.session import Session
from models.base import InputError
from rig.reports.words import capitalised

_ABOUT = (
    "While it is locked, people can operate, tune within these bounds, run schedules, acknowledge alarms and export. "
    "They cannot change the apparatus, its wiring, its limits or the applied detectors, or delete anything. "
    "STOP always works.\n\nThe lock prevents mistakes. It is no security boundary: anyone who can use the command line "
    "or edit this computer's files can get past it."
)


class LockDialog(W.QDialog):
    """Asks for the PIN and the bounds. It is never modal, so that STOP goes on working."""

    def __init__(self, parent: W.QWidget, session: Session) -> None:
        super().__init__(parent)
        self._lock = session.lock
        is_on = self._lock.is_on
        self.setWindowTitle("Unlock the app" if is_on else "Lock the app")
        self.pin, self.again = (W.QLineEdit(maxLength=40, echoMode=W.QLineEdit.EchoMode.Password) for _ in range(2))
        self.problem = label()
        self.bounds: dict[str, list[NumberField]] = {}
        lines = [("PIN", self.pin)]
        if not is_on:
            lines.append(("The same again", self.again))
            usual = _usual_bounds(session)
            for key, (title, unit) in BOUNDED.items():
                low, high = self.bounds[key] = [
                    NumberField(each, 0, 1e6, unit, 3) for each in self._lock.bounds(key) or usual[key]
                ]
                low.setAccessibleName(f"Lowest {title.lower()}")
                high.setAccessibleName(f"Highest {title.lower()}")
                lines.append((title, holder(row(low, label("to", False), high))))
        self.go = button("Unlock" if is_on else "Lock", self._go, "main")
        self.setLayout(
            column(label(_ABOUT), form(*lines), self.problem, row(None, button("Cancel", self.close), self.go))
        )
        self.go.setDefault(True)
        self.resize(480, self.heightForWidth(480))

    def _go(self) -> None:
        try:
            if not self.bounds:
                self._lock.unlock(self.pin.text())
            elif self.pin.text() != self.again.text():
                raise InputError("the two PINs differ; type them again")
            else:
                self._lock.lock(self.pin.text(), {key: (a.value(), b.value()) for key, (a, b) in self.bounds.items()})
        except InputError as error:
            self.problem.setText(f"✖ {capitalised(str(error))}")
        else:
            self.close()


def _usual_bounds(session: Session) -> dict[str, tuple[float, float]]:
    """Allow a tuning within a factor of three of the apparatus's own, and set points well under its limit."""
    profile = session.keeper.chosen().profile
    bounds = {"setpoint_cm": (0.0, max(*profile.controller.setpoint_cm, 0.85 * profile.limits.level_cm))}
    for key in ("gain_cm2s", "integral_time_s"):
        value = getattr(profile.controller, key)
        values = value if isinstance(value, tuple) else (value,)
        bounds[key] = float(f"{min(values) / 3:.2g}"), float(f"{3 * max(values):.2g}")
    return bounds
