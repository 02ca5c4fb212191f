"""The three levels and the two pumps in a strip, so that the water is in sight from every view."""

import math
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QPointF, QRectF, QSize, Qt
from qtpy.QtGui import QColor, QFont, QPainter

from gui.parts.look import DANGER, INK, MUTED, PAPER, WATER
from gui.session import Session

TANK_PX = 96
BAR_PX = 15
TANKS = (1, 3, 2)  # as they stand


def flow_text(flow_cm3s: float) -> str:
    """The watchdog test sends nothing for a while, and the flow is then unknown."""
    if math.isnan(flow_cm3s):
        return "no command"
    return f"{flow_cm3s:.1f} cm³/s" if flow_cm3s > 0 else "off"


class Gauges(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__(accessibleName="Levels and pumps")
        self._session = session
        self.values: dict[str, str] = {}
        self.setMinimumSize(len(TANKS) * TANK_PX, 30)  # on a narrow screen the pumps give way
        self.setToolTip("What the sensors really read, and what the pumps are really sent. Red is the level limit.")

    def sizeHint(self) -> QSize:
        return QSize((len(TANKS) + 2) * TANK_PX, 30)

    def refresh(self) -> None:
        session = self._session
        values = {}
        if reading := session.reading:
            real = ", real" if session.sample and any(session.sample.added_cm) else ""
            sent = ", sent" if session.sample and any(session.sample.withheld_cm3s) else ""
            values = {f"Tank {tank}{real}": f"{reading.levels[tank - 1]:z.1f} cm" for tank in TANKS}
            values |= {f"Pump {pump}{sent}": flow_text(flow) for pump, flow in enumerate(reading.flows, 1)}
        if session.stale_s:
            values = dict.fromkeys(values, "no data")
        if values != self.values:
            self.values = values
            self.setAccessibleDescription(", ".join(f"{name} {value}" for name, value in values.items()))
            self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        try:
            for place, (name, value) in enumerate(list(self.values.items())[: self.width() // TANK_PX]):
                left = place * TANK_PX
                if place < len(TANKS):
                    self._bar(painter, left, TANKS[place])
                    left += BAR_PX + 4
                self._text(painter, left, 0, name, MUTED, 11)
                self._text(painter, left, self.height() / 2, value, DANGER if self._session.stale_s else INK, 13)
        finally:
            painter.end()

    def _bar(self, painter: QPainter, left: float, tank: int) -> None:
        reading = self._session.reading
        profile = self._session.profile
        if reading is None or profile is None:
            return
        bottom = self.height() - 2
        px_per_cm = (bottom - 1) / profile.plant.height_cm
        glass = QRectF(left, 1, BAR_PX, bottom - 1)
        painter.fillRect(glass, QColor(PAPER))
        if math.isfinite(level_cm := reading.levels[tank - 1]) and not self._session.stale_s:
            depth = px_per_cm * min(max(level_cm, 0), profile.plant.height_cm)
            colour = DANGER if level_cm >= profile.limits.level_cm else WATER
            painter.fillRect(QRectF(left, bottom - depth, BAR_PX, depth), QColor(colour).darker(115))
        painter.setPen(QColor(MUTED))
        painter.drawRect(glass)
        limit = bottom - px_per_cm * profile.limits.level_cm
        painter.setPen(QColor(DANGER))
        painter.drawLine(QPointF(left, limit), QPointF(left + BAR_PX, limit))

    def _text(self, painter: QPainter, left: float, top: float, text: str, colour: str, size_px: int) -> None:
        font = QFont(self.font())
        font.setPixelSize(size_px)
        painter.setFont(font)
        painter.setPen(QColor(colour))
        painter.drawText(QRectF(left, top, 2 * TANK_PX, self.height() / 2), Qt.AlignmentFlag.AlignVCenter, text)
