"""The one field for numbers. Qt's spin boxes drop a separator that the locale does not use, so that 7.5 becomes 75."""

import math
from typing import Any

import numpy as np
from qtpy import QtWidgets as W
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QColor, QPainter

from gui.parts.look import MUTED, TONES
from models.base import InputError
from rig.typed import typed_number

_STYLES = {
    "": "",
    "pending": f"NumberField {{ background: {TONES['ask'].background}; font-style: italic; }}",
    "wrong": f"NumberField {{ background: {TONES['error'].background}; font-style: italic; }}",
}
_STEPS = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1}


class NumberField(W.QLineEdit):
    """A field for a number, whole unless it has `decimals`. With a text for `empty`, its value may be None."""

    value_changed = Signal()

    def __init__(
        self, value: float | None, low: float, high: float, unit: str = "", decimals: int = 0, empty: str = ""
    ) -> None:
        super().__init__()
        self.low = low
        self.high = high
        self.step = 1.0
        self.whole = not decimals
        self._decimals = decimals
        self._empty = empty
        self._live: str | None = None
        self._look = ""
        self.setMaxLength(40)
        self.setPlaceholderText(empty)
        self.setSizePolicy(W.QSizePolicy.Policy.Preferred, W.QSizePolicy.Policy.Fixed)
        self.set_unit(unit)
        self.set_value(value)
        self.textChanged.connect(self._typed)

    def set_unit(self, unit: str) -> None:
        self._unit = unit
        self.setTextMargins(0, 0, self.fontMetrics().horizontalAdvance(unit) + 4 if unit else 0, 0)
        self.updateGeometry()

    def sizeHint(self) -> QSize:
        metrics = self.fontMetrics()
        text_px = max(metrics.horizontalAdvance(text) for text in ("0000.00", self._empty))
        return QSize(text_px + self.textMargins().right() + 14, super().sizeHint().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def _written(self, value: float | None) -> str:
        if value is None or not math.isfinite(value):
            return ""
        return np.format_float_positional(float(value) + 0.0, self._decimals, trim="-")

    def set_value(self, value: float | None) -> None:
        self.setText(self._written(value))

    def value(self) -> Any:
        """Return the number. Raise InputError, naming the field, unless it is plainly one and in range."""
        if self._empty and not self.text().strip():
            return None
        try:
            value = typed_number(self.text(), self._unit)
            if self.whole and ("." in self.text() or "," in self.text() or not value.is_integer()):
                raise InputError(f"'{self.text()}' must be a whole number, with no point or comma")
            if not self.low <= value <= self.high:
                raise InputError(
                    f"{self.text()} is out of range; give {self.low:.10g} to {self.high:.10g} {self._unit}"
                )
        except InputError as error:
            raise InputError(": ".join(filter(None, (self.accessibleName(), str(error).strip())))) from None
        return int(value) if self.whole else value

    @property
    def valid(self) -> bool:
        try:
            self.value()
        except InputError:
            return False
        return True

    @property
    def pending(self) -> bool:
        """Whether it shows something other than the live value."""
        return self._live is not None and (self._written(self.value()) if self.valid else self.text()) != self._live

    def show_live(self, value: float) -> None:
        """Follow the value that is in force, unless something else has been typed."""
        following = not self.pending
        live = self._written(value)
        if live != self._live:
            self._live = live
            if following:
                self.setText(live)
            self._restyle()

    def revert(self) -> None:
        if self._live is not None:
            self.setText(self._live)

    def _typed(self) -> None:
        self._restyle()
        self.value_changed.emit()

    def _restyle(self) -> None:
        look = "pending" if self.pending else ""
        look = look if self.valid else "wrong"
        if look != self._look:
            self._look = look
            self.setStyleSheet(_STYLES[look])

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape and self.pending:
            self.revert()
        elif event.key() in _STEPS and self.valid and self.value() is not None:
            self.set_value(min(max(self.value() + _STEPS[event.key()] * self.step, self.low), self.high))
        else:
            super().keyPressEvent(event)

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        if self._unit and (self.text() or not self._empty):
            painter = QPainter(self)
            painter.setPen(QColor(MUTED))
            corner = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            painter.drawText(self.rect().adjusted(0, 0, -5, 0), corner, self._unit)
            painter.end()
