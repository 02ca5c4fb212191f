"""Strips across the window. A tone shows as a sign as well as a colour."""

from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt

from gui.parts.look import TONES
from gui.parts.widgets import button, label, row

LONGEST_TEXT = 2000
_MARGIN_PX = 2
_QUIET = ("idle", "calm")


class Banner(W.QFrame):
    """A strip for one message, two lines high. A longer text scrolls, unless it must be seen `whole`."""

    def __init__(self, *controls: Any, whole: bool = False) -> None:
        super().__init__()
        self._whole = whole
        self.muted = False
        """A slot passes it over, as the same is said elsewhere."""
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
        self.layout().setContentsMargins(10, _MARGIN_PX, 6, _MARGIN_PX)

    def say(self, tone: str, text: str | None) -> None:
        """Show a message. With no text the banner gives up its place."""
        if text and tone != self.tone:
            sign, background, colour, bold = TONES[tone]
            weight = "bold" if bold else "normal"
            frame = f"Banner, QScrollArea, QLabel {{ background: {background}; border-radius: 4px; }}"
            self.setStyleSheet(f"{frame} QLabel {{ color: {colour}; font-weight: {weight}; }}")
            self._sign.setText(sign)
            self.tone = tone
        self.text = text or ""
        self._label.setText(self.text[:LONGEST_TEXT])

    @property
    def wanted_height(self) -> int:
        two_lines = 2 * self.fontMetrics().lineSpacing()
        whole = self._whole or self.tone == "alarm"
        needed = self._label.heightForWidth(self._label.width()) if whole else 0
        return int(max(two_lines + 8, needed + 2 * _MARGIN_PX))

    def show_alone(self, tone: str, text: str | None) -> None:
        """Show a message in a banner that is in no slot, and takes room only while it has something to say."""
        self.say(tone, text)
        self.fit_alone()

    def fit_alone(self) -> None:
        self.setVisible(bool(self.text))
        self.setFixedHeight(self.wanted_height)


class BannerSlot(W.QWidget):
    """A place that shows the first of its banners with something to say."""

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

    @property
    def speaks(self) -> bool:
        return any(each.tone not in _QUIET for each in self._speaking)

    def _show_next(self) -> None:
        if (shown := self._stack.currentWidget()) in self._speaking:
            self._stack.setCurrentWidget(self._speaking[(self._speaking.index(shown) + 1) % len(self._speaking)])

    def refresh(self) -> None:
        heard = [each for each in self._banners if each.text and not each.muted]
        speaking = [each for each in heard if each.tone not in _QUIET]
        first = heard[0] if heard else self._banners[-1]
        if first not in speaking:
            speaking.insert(0, first)
        if speaking != self._speaking:
            self._speaking = speaking
            self._stack.setCurrentWidget(first)
        self.more.setText(f"{len(speaking) - 1} more ▸")
        self.more.setVisible(len(speaking) > 1)
        self.setFixedHeight(self._stack.currentWidget().wanted_height)
