"""A list of what a check of the apparatus found."""

from collections.abc import Sequence

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor

from gui.parts.look import TONES
from gui.wording import in_app_words
from rig.procedures.findings import Finding

_SIGNS = {"ok": "✓ OK", "untried": "– Not tried", "warning": "⚠ Warning", "problem": "✖ Problem"}
_TONES = {"warning": "warning", "problem": "error"}


def _line(finding: Finding) -> str:
    return f"{_SIGNS[finding.status]}, {finding.topic}: {in_app_words(finding.text)}"


class FindingsList(W.QListWidget):
    def __init__(self, name: str) -> None:
        super().__init__(accessibleName=name, wordWrap=True, spacing=3)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.lines: list[str] = []

    def display(self, findings: Sequence[Finding | str], first_tone: str | None = None) -> None:
        self.lines = [each if isinstance(each, str) else _line(each) for each in findings]
        self.clear()
        self.addItems(self.lines)
        for line, finding in enumerate(findings):
            tone = None if isinstance(finding, str) else _TONES.get(finding.status)
            if tone := tone or (None if line else first_tone):
                self.item(line).setBackground(QColor(TONES[tone].background))
                self.item(line).setForeground(QColor(TONES[tone].text))
