"""The live drawing of the apparatus, whose valves, pumps and sensors can be clicked."""

import math
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QPoint, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QFont, QPainter, QPen, QPolygonF, QTransform

from gui.parts.gauges import flow_text
from gui.parts.look import DANGER, INK, MUTED, PIPE, WATER
from gui.session import Session
from rig.faults.kinds import PART_TITLES

WIDTH = 440
HEIGHT = 268
TOP = 56
BOTTOM = 208
TANK_WIDTH = 84
LEFT = {1: 44, 3: 172, 2: 300}
PIPE_Y = BOTTOM - 8
_INJECTED = "#ffd27a"
PART_RADIUS = 17
PLACES = {
    **{f"leak{tank}": (left + TANK_WIDTH / 2, BOTTOM + 16) for tank, left in LEFT.items()},
    "clog13": ((LEFT[1] + TANK_WIDTH + LEFT[3]) / 2, PIPE_Y),
    "clog32": ((LEFT[3] + TANK_WIDTH + LEFT[2]) / 2, PIPE_Y),
    "clog20": ((LEFT[2] + TANK_WIDTH + 430) / 2, PIPE_Y),
    **{f"pump{pump}": (LEFT[pump] + 10, 22) for pump in (1, 2)},
    **{f"sensor{tank}": (left + TANK_WIDTH - 16, TOP + 30) for tank, left in LEFT.items()},
}


def suspects(session: Session) -> dict[str, bool]:
    """The parts that fit a lasting alarm, each with whether it is the only one that does."""
    found: dict[str, bool] = {}
    for alarm in session.alarms:
        for candidate in alarm.candidates if alarm.active else ():
            found[candidate.fault] = found.get(candidate.fault, False) or len(alarm.candidates) == 1
    return found


class TankDrawing(W.QWidget):
    part_clicked = Signal(str, QPoint)

    def __init__(self, session: Session, clickable: bool = True) -> None:
        super().__init__()
        self._clickable = clickable
        self.texts: list[str] = []
        """Those that were last drawn."""
        self._session = session
        self.setMinimumSize(330, 190)
        self.setAccessibleName("Drawing of the three tanks")
        self.setMouseTracking(True)
        clicking = "Click a valve, a pump or a sensor (S) to inject a fault. It is yellow while it has one.\n"
        self.setToolTip(
            f"{clicking if clickable else ''}"
            "A red ring marks the diagnosed part, and dotted rings mark several that fit.\n"
            "The dashed line is the level at which the pumps stop. ◀ marks a set point."
        )

    def _to_pixels(self) -> QTransform:
        scale = min(self.width() / WIDTH, self.height() / HEIGHT)
        left = (self.width() - scale * WIDTH) / 2
        top = (self.height() - scale * HEIGHT) / 2
        return QTransform().translate(left, top).scale(scale, scale)

    def position(self, part: str) -> QPoint:
        return self._to_pixels().map(QPointF(*PLACES[part])).toPoint()

    def _part_at(self, position: QPoint) -> str | None:
        point = self._to_pixels().inverted()[0].map(QPointF(position))
        near = (part for part in PART_TITLES if math.dist(PLACES[part], (point.x(), point.y())) <= PART_RADIUS)
        return next(near, None) if self._clickable and self._session.reading else None

    def mouseMoveEvent(self, event: Any) -> None:
        self.setCursor(Qt.CursorShape.PointingHandCursor if self._part_at(event.pos()) else Qt.CursorShape.ArrowCursor)

    def mouseReleaseEvent(self, event: Any) -> None:
        if part := self._part_at(event.pos()):
            self.part_clicked.emit(part, self.mapToGlobal(event.pos()))

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        try:
            painter.fillRect(self.rect(), QColor("white"))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setTransform(self._to_pixels())
            sketch = _Sketch(painter, self._session)
            sketch.draw()
            self.texts = sketch.texts
        finally:
            painter.end()


class _Sketch:
    def __init__(self, painter: QPainter, session: Session) -> None:
        self.texts: list[str] = []
        self._painter = painter
        self._session = session

    def draw(self) -> None:
        session = self._session
        rig = session.rig
        reading = session.reading
        profile = session.profile
        if profile is None or reading is None:
            self._text(WIDTH / 2, HEIGHT / 2, f"{task.step}…" if (task := session.rig_task) else "Not connected", 16)
            return
        height_cm = profile.plant.height_cm
        limit_cm = profile.limits.level_cm

        def y_of(level_cm: float) -> float:
            return BOTTOM - (BOTTOM - TOP) * min(max(level_cm, 0) / height_cm, 1)

        injected = {fault.part for fault in rig.faults} if rig and not session.blindfold else set()
        for part in sorted(map(str, injected & set(PLACES))):
            self._circle(part, PART_RADIUS - 1, QPen(Qt.PenStyle.NoPen), _INJECTED)
        for start, end, blockage in zip(
            (LEFT[1], LEFT[3], LEFT[2]), (LEFT[3], LEFT[2], 430), reading.valves[3:], strict=True
        ):
            self._line(start + TANK_WIDTH, PIPE_Y, end, PIPE_Y, PIPE, 4)
            self._valve((start + TANK_WIDTH + end) / 2, PIPE_Y, 1 - blockage, upright=False)
            if blockage:
                self._text((start + TANK_WIDTH + end) / 2, PIPE_Y - 25, f"{100 * (1 - blockage):.0f} %", 11, DANGER)
        self._text(413, PIPE_Y + 25, "outlet", 11)
        for pump, flow in enumerate(reading.flows, 1):  # first, so that no stream covers a tank's text
            self._pump(pump, flow)
            if session.sample and math.isfinite(setpoint := session.sample.setpoint[pump - 1]):
                self._text(LEFT[pump] + TANK_WIDTH + 6, y_of(setpoint), "◀", 11)
        for tank in LEFT:
            level = reading.levels[tank - 1]
            self._tank(tank, level, y_of(level) if math.isfinite(level) else BOTTOM, reading.valves[tank - 1])
            sensor = f"sensor{tank}"
            self._circle(sensor, 10, QPen(QColor(INK), 1.2), _INJECTED if sensor in injected else "white")
            self._text(*PLACES[sensor], f"S{tank}", 10)
        for part, alone in suspects(session).items():
            if part in PLACES:  # a user's detector may have names of its own
                style = Qt.PenStyle.SolidLine if alone else Qt.PenStyle.DotLine
                self._circle(part, PART_RADIUS, QPen(QColor(DANGER), 3, style), "transparent")
                self._text(PLACES[part][0] - 23, PLACES[part][1] + 13, "!" if alone else "?", 16, DANGER, bold=True)
        self._line(LEFT[1], y_of(limit_cm), LEFT[2] + TANK_WIDTH, y_of(limit_cm), DANGER, 1, Qt.PenStyle.DashLine)
        self._text(412, y_of(limit_cm) - 6, "limit", 11, DANGER)
        self._text(412, y_of(limit_cm) + 7, f"{limit_cm:g} cm", 11, DANGER)
        for level in range(0, int(height_cm) + 1, 20 * math.ceil(height_cm / 80)):
            self._text(21, y_of(level), f"{level} cm", 10, MUTED)
        if session.stale_s:
            self._painter.fillRect(QRectF(0, 0, WIDTH, HEIGHT), QColor(255, 255, 255, 200))
            self._text(WIDTH / 2, HEIGHT / 2, f"NO DATA for {session.stale_s:.0f} s", 20, DANGER, bold=True)

    def _tank(self, tank: int, level_cm: float, surface: float, opening: float) -> None:
        left = LEFT[tank]
        middle = LEFT[tank] + TANK_WIDTH / 2
        alarmed = any(alarm.active and alarm.tank == tank and not alarm.candidates for alarm in self._session.alarms)
        self._painter.fillRect(QRectF(left, surface, TANK_WIDTH, BOTTOM - surface), QColor(WATER))
        self._painter.setPen(QPen(QColor(DANGER if alarmed else INK), 3.5 if alarmed else 1.6))
        corners = ((left, TOP), (left, BOTTOM), (left + TANK_WIDTH, BOTTOM), (left + TANK_WIDTH, TOP))
        self._painter.drawPolyline(QPolygonF([QPointF(*corner) for corner in corners]))
        title = f"⚠ Tank {tank}" if alarmed else f"Tank {tank}"
        sample = self._session.sample
        if sample and (added_cm := sample.added_cm[tank - 1]):
            self._text(middle, BOTTOM - 42, title, 12)
            self._text(middle, BOTTOM - 26, f"real {level_cm:z.1f} cm", 11)
            self._text(middle, BOTTOM - 11, f"reads {level_cm + added_cm:z.1f} cm", 11)
        else:
            self._text(middle, BOTTOM - 28, title, 12)
            self._text(middle, BOTTOM - 12, f"{level_cm:z.1f} cm", 15, bold=True)
        self._line(middle, BOTTOM + 2, middle, BOTTOM + 26, PIPE, 4)
        if opening:
            self._line(middle, BOTTOM + 26, middle, BOTTOM + 42, WATER, 3 + 6 * opening)
        self._valve(middle, BOTTOM + 16, opening, upright=True)
        leaking = bool(sample and sample.leaks[tank - 1])
        text = "leak closed" if self._session.rig and not self._session.blindfold else ""
        if sample and leaking:
            text = f"{'leak' if opening else 'software'} {sample.leak_cm3s[tank - 1]:.1f} cm³/s"
        elif opening:  # a motor valve on its way
            text = f"leak {100 * opening:.3g} % open"
        self._text(middle, BOTTOM + 50, text, 11, INK if opening or leaking else MUTED, bold=leaking)

    def _pump(self, pump: int, flow_cm3s: float) -> None:
        x, y = PLACES[f"pump{pump}"]
        self._line(x, y, x, TOP - 8, PIPE, 4)
        if flow_cm3s > 0:
            self._line(x, TOP - 8, x, BOTTOM - 2, WATER, 1 + flow_cm3s / 25)
        self._painter.setPen(QPen(QColor(INK), 1.4))
        self._painter.setBrush(QColor(WATER if flow_cm3s > 0 else "white"))
        self._painter.drawEllipse(QPointF(x, y), 12, 12)
        self._painter.drawPolygon(QPolygonF([QPointF(x - 8, y - 6), QPointF(x + 8, y - 6), QPointF(x, y + 10)]))
        sample = self._session.sample
        if sample and sample.withheld_cm3s[pump - 1]:
            self._text(x + 72, y - 12, f"Pump {pump}", 12)
            self._text(x + 72, y + 3, f"sent {flow_text(flow_cm3s)}", 12, bold=True)
            self._text(x + 72, y + 18, f"asked {flow_text(sample.flows[pump - 1])}", 11)
        else:
            self._text(x + 62, y - 8, f"Pump {pump}", 12)
            self._text(x + 62, y + 8, flow_text(flow_cm3s), 13, bold=True)

    def _circle(self, part: str, radius: float, pen: QPen, fill: str) -> None:
        self._painter.setPen(pen)
        self._painter.setBrush(QColor(fill))
        self._painter.drawEllipse(QPointF(*PLACES[part]), radius, radius)

    def _valve(self, x: float, y: float, opening: float, upright: bool) -> None:
        """Draw a valve. As in process diagrams, a closed one is solid."""
        corners = [(-9, -7), (9, 7), (9, -7), (-9, 7)]
        self._painter.setPen(QPen(QColor(INK), 1.2))
        self._painter.setBrush(QColor("white" if opening else INK))
        self._painter.drawPolygon(
            QPolygonF([QPointF(x + b, y + a) if upright else QPointF(x + a, y + b) for a, b in corners])
        )

    def _line(self, x1: float, y1: float, x2: float, y2: float, colour: str, width: float, style: Any = None) -> None:
        self._painter.setPen(QPen(QColor(colour), width, style or Qt.PenStyle.SolidLine, Qt.PenCapStyle.FlatCap))
        self._painter.drawLine(QPointF(x1, y1), QPointF(x2, y2))

    def _text(self, x: float, y: float, text: str, size: int, colour: str = INK, bold: bool = False) -> None:
        self.texts.append(text)
        font = QFont(self._painter.font())
        font.setPixelSize(size)
        font.setBold(bold)
        self._painter.setFont(font)
        self._painter.setPen(QColor(colour))
        self._painter.drawText(QRectF(x - 200, y - 20, 400, 40), Qt.AlignmentFlag.AlignCenter, text)
