"""Strips across the window. A tone shows as a sign as well as a colour, and no strip ever moves a control."""

from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt

from gui.parts.widgets import button, label, row

# sign, background, text
TONES = {
    "calm": ("✓", "#e7f3ea", "#14532d"),
    "idle": ("–", "#e9edf1", "#33404d"),
    "info": ("ℹ", "#e1eefb", "#0b3d66"),
    "ask": ("☛", "#ffe28a", "#2b2100"),
    "warning": ("⚠", "#fff1cc", "#5c3b00"),
    "error": ("✖", "#fde3e0", "#7f1710"),
    "alarm": ("⚠", "#b3261e", "#ffffff"),
}
LONGEST_TEXT = 2000


class Banner(W.QFrame):
    """Two lines high. A longer text scrolls."""

    def __init__(self, *controls: Any) -> None:
        super().__init__()
        self.tone = ""
        self.text = ""
        self._sign = label(wrap=False)
        self._label = label()
        self._label.setSizePolicy(W.QSizePolicy.Policy.Ignored, W.QSizePolicy.Policy.Preferred)
        scroll = W.QScrollArea(widgetResizable=True)
        scroll.setWidget(self._label)
        scroll.setFrameShape(W.QFrame.Shape.NoFrame)
        scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setSizePolicy(W.QSizePolicy.Policy.Ignored, W.QSizePolicy.Policy.Ignored)
        self.setLayout(row(self._sign, scroll, *controls, grow=scroll))
        self.layout().setContentsMargins(10, 2, 6, 2)

    def say(self, tone: str, text: str | None) -> None:
        """With no text it gives up its place."""
        if text and tone != self.tone:
            sign, background, colour = TONES[tone]
            weight = "bold" if tone in ("alarm", "ask") else "normal"
            frame = f"Banner, QScrollArea, QLabel {{ background: {background}; border-radius: 4px; }}"
            self.setStyleSheet(f"{frame} QLabel {{ color: {colour}; font-weight: {weight}; }}")
            self._sign.setText(sign)
            self.tone = tone
        self.text = text or ""
        self._label.setText(self.text[:LONGEST_TEXT])


class BannerSlot(W.QWidget):
    """A place of fixed height that shows the first of its banners with something to say."""

    def __init__(self, *banners: Banner) -> None:
        super().__init__()
        self._banners = banners
        self._stack = W.QStackedWidget()
        self._speaking: list[Banner] = []
        for banner in banners:
            self._stack.addWidget(banner)
        self.more = button("", self._show_next, repeats=True)
        self.setLayout(row(self._stack, self.more, grow=self._stack))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 8)

    def _show_next(self) -> None:
        if (shown := self._stack.currentWidget()) in self._speaking:
            self._stack.setCurrentWidget(self._speaking[(self._speaking.index(shown) + 1) % len(self._speaking)])

    def refresh(self) -> None:
        speaking = [each for each in self._banners if each.text and each.tone not in ("idle", "calm")]
        first = next((each for each in self._banners if each.text), self._banners[-1])
        if first not in speaking:
            speaking.insert(0, first)
        if speaking != self._speaking:
            self._speaking = speaking
            self._stack.setCurrentWidget(first)
        self.more.setText(f"{len(speaking) - 1} more ▸")
        self.more.setVisible(len(speaking) > 1)
