"""The app's colours, after ISA-101: greys for what is normal, and colour only for what needs a person."""

from typing import NamedTuple

INK = "#1c2630"
MUTED = "#52606d"
LINE = "#c3c9cf"
PIPE = "#8795a1"
WINDOW = "#eceef0"
PAPER = "#ffffff"
CHOSEN = "#cdd8e3"
WATER = "#a9c3d8"
FAULT_SHADE = "#f3ead9"
DANGER = "#b3261e"


class Tone(NamedTuple):
    """A look for a message. Its sign says the same as its colour, for those who cannot tell colours apart."""

    sign: str
    background: str
    text: str
    bold: bool = False


TONES = {
    "calm": Tone("✓", "#d8dde2", INK),
    "idle": Tone("–", "#f5f6f7", MUTED),
    "info": Tone("ℹ", "#dfe3e7", INK),
    "ask": Tone("☛", "#cfe3f8", "#0b3560", bold=True),
    "warning": Tone("⚠", "#fff1cc", "#5c3b00"),
    "error": Tone("✖", "#fde3e0", "#7f1710"),
    # Alarms, by their priority. The last is for trips and dangers.
    "low": Tone("▲", "#ffe45c", "#2b2100", bold=True),
    "high": Tone("◆", "#ff9b3d", "#2b1400", bold=True),
    "alarm": Tone("⚠", DANGER, PAPER, bold=True),
}

STYLE = f"""
QPushButton#stop {{ background: {DANGER}; color: white; font-weight: bold; padding: 7px 26px; border-radius: 4px; }}
QPushButton#stop:focus, QPushButton#stop:pressed {{ background: #7f1710; text-decoration: underline; }}
QPushButton#start {{ padding: 6px 18px; }}
QPushButton#main, QPushButton#start, QGroupBox, QLabel#heading {{ font-weight: bold; }}
QLabel#hint {{ color: {MUTED}; }}
QLabel#headline {{ font-size: 13pt; font-weight: bold; }}
QFrame#card {{ background: {PAPER}; border: 1px solid {LINE}; border-radius: 4px; }}
QTabWidget::pane {{ border: none; border-top: 1px solid {LINE}; }}
QTabBar::tab {{ padding: 5px 14px; color: {MUTED}; border: none; border-bottom: 3px solid transparent; }}
QTabBar::tab:hover, QTabBar::tab:focus {{ background: #dfe3e7; }}
QTabBar::tab:selected {{ color: {INK}; border-bottom-color: {INK}; }}
QProgressBar {{ background: {PAPER}; border: 1px solid {LINE}; border-radius: 3px; text-align: center; }}
QProgressBar::chunk {{ background: {WATER}; }}
QTableView {{ gridline-color: #e4e7ea; }}
QAbstractItemView {{ selection-background-color: {CHOSEN}; selection-color: {INK}; }}
QHeaderView::section {{
    background: #f5f6f7; color: {MUTED}; border: none; border-bottom: 1px solid {LINE}; padding: 1px 4px;
}}
"""
