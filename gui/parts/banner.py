"""A strip across the window. Its tone shows as a sign as well as a colour."""

from typing import Any

from qtpy import QtWidgets as W

from gui.parts.widgets import label, row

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
LONGEST_TEXT = 700


class Banner(W.QFrame):
    def __init__(self, *controls: Any) -> None:
        super().__init__()
        self.tone, self.text = "", ""
        self._sign, self._label = label(wrap=False), label()
        self.setLayout(row(self._sign, self._label, *controls, grow=self._label))
        self.layout().setContentsMargins(10, 3, 6, 3)
        self.setMinimumHeight(self.fontMetrics().height() + 18)
        self.hide()

    def say(self, tone: str, text: str | None) -> None:
        """No text hides it."""
        if text and tone != self.tone:
            sign, background, colour = TONES[tone]
            weight = "bold" if tone in ("alarm", "ask") else "normal"
            frame = f"Banner {{ background: {background}; border-radius: 4px; }}"
            self.setStyleSheet(f"{frame} QLabel {{ color: {colour}; font-weight: {weight}; }}")
            self._sign.setText(sign)
            self.tone = tone
        self.text = text or ""
        self._label.setText(self.text[:LONGEST_TEXT])
        self.setVisible(bool(text))
