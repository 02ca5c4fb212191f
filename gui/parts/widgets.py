"""Small builders, so that every text is plain, every number has its unit and every term its tooltip."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor

from gui.parts.glossary import explanation
from gui.parts.look import TONES
from rig.reports.tables import TextTable

MOST_ROWS = 500
LONG_CELL = 25


def label(text: str = "", wrap: bool = True, name: str = "") -> W.QLabel:
    widget = W.QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setWordWrap(wrap)
    widget.setObjectName(name)
    widget.setToolTip(explanation(text))
    return widget


class _OnceButton(W.QPushButton):
    def mouseDoubleClickEvent(self, event: Any) -> None:
        """Ignore the second click, which would answer a question that nobody has read yet."""


def button(text: str, action: Callable[[], object], name: str = "", repeats: bool = False) -> W.QPushButton:
    """Make a button. A double click counts once, unless it `repeats`."""
    widget = (W.QPushButton if repeats else _OnceButton)(text)
    widget.setObjectName(name)
    widget.setToolTip(explanation(text))
    widget.clicked.connect(lambda *_: action())
    return widget


def check(text: str, checked: bool = False, exclusive: bool = False) -> W.QAbstractButton:
    widget = (W.QRadioButton if exclusive else W.QCheckBox)(text)
    widget.setChecked(checked)
    widget.setToolTip(explanation(text))
    return widget


def one_line(name: str = "") -> W.QLabel:
    """Make a label that takes the room that there is, and never asks for more."""
    widget = label(wrap=False, name=name)
    widget.setSizePolicy(W.QSizePolicy.Policy.Ignored, W.QSizePolicy.Policy.Preferred)
    return widget


def show_elided(widget: W.QLabel, text: str) -> None:
    widget.setText(widget.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, widget.width()))


def add_action(menu: W.QMenu, text: str, action: Callable[[], object]) -> Any:
    entry = menu.addAction(text.replace("&", "&&"))
    entry.triggered.connect(lambda *_: action())
    return entry


def menu_button(text: str, fill: Callable[[W.QMenu], None]) -> W.QPushButton:
    """Make a button whose menu is filled anew each time that it opens."""
    widget = W.QPushButton(text)
    widget.setMenu(menu := W.QMenu(widget))
    menu.aboutToShow.connect(menu.clear)
    menu.aboutToShow.connect(lambda: fill(menu))
    return widget


def discard(widget: W.QWidget) -> None:
    widget.hide()
    widget.deleteLater()


def choice(items: Sequence[str], editable: bool = False) -> W.QComboBox:
    widget = W.QComboBox()
    widget.setEditable(editable)
    widget.addItems(list(items))
    widget.setSizeAdjustPolicy(W.QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    widget.setMinimumContentsLength(min(max(map(len, items), default=12), 16))
    return widget


def _filled(layout: Any, parts: Sequence[Any], grow: Any) -> Any:
    """Add the parts to a layout. None is a stretch, and a string labels the widget after it."""
    for part, following in zip(parts, [*parts[1:], None], strict=False):
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, str):
            layout.addWidget(_caption(part, following))
        elif isinstance(part, W.QLayout):
            layout.addLayout(part, int(part is grow))
        else:
            layout.addWidget(part, int(part is grow))
    return layout


def _caption(text: str, field: Any) -> W.QLabel:
    caption = label(text, wrap=False)
    if isinstance(field, W.QWidget):
        caption.setBuddy(field)
        field.setAccessibleName(text.replace("&", ""))
        field.setToolTip(field.toolTip() or caption.toolTip())
    return caption


def row(*parts: Any, grow: Any = None) -> W.QHBoxLayout:
    return _filled(W.QHBoxLayout(), parts, grow)


def column(*parts: Any, grow: Any = None) -> W.QVBoxLayout:
    return _filled(W.QVBoxLayout(), parts, grow)


def form(*fields: tuple[str, Any]) -> W.QFormLayout:
    layout = W.QFormLayout()
    for text, field in fields:
        layout.addRow(_caption(text, field), field)
    return layout


def group(title: str, layout: W.QLayout) -> W.QGroupBox:
    box = W.QGroupBox(title)
    box.setLayout(layout)
    layout.setContentsMargins(8, 6, 8, 6)
    layout.setSpacing(5)
    return box


def holder(layout: W.QLayout, margin: int = 0) -> W.QWidget:
    widget = W.QWidget()
    widget.setLayout(layout)
    layout.setContentsMargins(margin, margin, margin, margin)
    return widget


def card(layout: W.QLayout) -> W.QFrame:
    """A white panel, for what the eye should find first."""
    frame = W.QFrame(objectName="card")
    frame.setLayout(layout)
    layout.setContentsMargins(14, 10, 14, 10)
    return frame


class Chip(W.QLabel):
    """A word or two on the colour of a tone."""

    def __init__(self) -> None:
        super().__init__()
        self.tone = ""
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(W.QSizePolicy.Policy.Preferred, W.QSizePolicy.Policy.Fixed)

    def say(self, tone: str, text: str) -> None:
        look = TONES[tone]
        if tone != self.tone:
            self.tone = tone
            self.setStyleSheet(
                f"background: {look.background}; color: {look.text}; border-radius: 4px; padding: 3px 8px;"
                f"font-weight: {'normal' if tone in ('calm', 'idle') else 'bold'};"
            )
        self.setText(f"{look.sign} {text}")


def scrolling(content: W.QWidget) -> W.QScrollArea:
    """Put a view in a scroll area, so that the window can fit a small screen."""
    scroll = W.QScrollArea(widgetResizable=True)
    pane = W.QSplitter()
    pane.addWidget(content)  # given a layout with wrapped text, Qt would scroll to its preferred size, not its least
    scroll.setWidget(pane)
    scroll.setFrameShape(W.QFrame.Shape.NoFrame)
    scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return scroll


class _UpAndDown(W.QScrollArea):
    def minimumSizeHint(self) -> QSize:
        return QSize(self.widget().minimumSizeHint().width() + self.verticalScrollBar().sizeHint().width(), 100)


def side_by_side(controls: W.QLayout, results: W.QWidget, width: int) -> W.QSplitter:
    """The controls scroll if the screen is too short for them."""
    scroll = _UpAndDown()
    splitter = W.QSplitter()
    scroll.setWidget(holder(controls))
    scroll.setWidgetResizable(True)
    scroll.setFrameShape(W.QFrame.Shape.NoFrame)
    scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    splitter.addWidget(scroll)
    splitter.addWidget(results)
    splitter.setChildrenCollapsible(False)
    splitter.setHandleWidth(10)
    splitter.setSizes([width, 1340 - width])
    return splitter


class _KeepsItsTone(W.QStyledItemDelegate):
    """Keeps a cell's colour when its row is chosen."""

    def initStyleOption(self, option: Any, index: Any) -> None:
        super().initStyleOption(option, index)
        if index.data(Qt.ItemDataRole.BackgroundRole) is not None:
            option.state &= ~W.QStyle.StateFlag.State_Selected


class Table(W.QTableWidget):
    """Shows a TextTable."""

    def __init__(
        self, name: str, most_rows_high: int | None = None, wrap: bool = False, most_rows: int = MOST_ROWS
    ) -> None:
        super().__init__()
        self._most_rows = most_rows
        self.content = TextTable([], [])
        self.tones: dict[tuple[int, int], str] = {}
        self._most_rows_high = most_rows_high
        self.setAccessibleName(name)
        self.setEditTriggers(W.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(W.QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(W.QAbstractItemView.SelectionMode.SingleSelection)
        self.setTabKeyNavigation(False)
        self.setItemDelegate(_KeepsItsTone(self))
        self.setWordWrap(wrap)
        self.horizontalHeader().setHighlightSections(False)
        if wrap:
            self.verticalHeader().setSectionResizeMode(W.QHeaderView.ResizeMode.ResizeToContents)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 7)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setMinimumSectionSize(self.fontMetrics().horizontalAdvance("✖ FAILED") + 8)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
        self.horizontalScrollBar().rangeChanged.connect(lambda *_: self._fit_height())
        self._fit_height()

    def display(self, table: TextTable, tones: Mapping[tuple[int, int], str] | None = None) -> None:
        """Show a table. `tones` colours the cells that need attention, by row and column."""
        tones = dict(tones or {})
        if table == self.content and tones == self.tones:
            return
        self.content = table
        self.tones = tones
        rows = table.rows[: self._most_rows]
        if hidden := len(table.rows) - len(rows):
            rows.append([""] * (len(table.header) - 1) + [f"{hidden} more rows are not shown"])
        self.setColumnCount(len(table.header))
        self.setRowCount(len(rows))
        for index, title in enumerate(table.header):
            item = W.QTableWidgetItem(title)
            item.setToolTip(explanation(title))
            self.setHorizontalHeaderItem(index, item)
            for line, cells in enumerate(rows):
                self.setItem(line, index, cell := W.QTableWidgetItem(cells[index]))
                if len(cells[index]) > LONG_CELL:
                    cell.setToolTip(f"<p>{html.escape(cells[index])}</p>")
                if tone := tones.get((line, index)):
                    cell.setBackground(QColor(TONES[tone].background))
                    cell.setForeground(QColor(TONES[tone].text))
        for index in range(self.columnCount() - 1):
            self.resizeColumnToContents(index)
            self.setColumnWidth(index, self.columnWidth(index) + 10)
        self._fit_height()

    def stretch(self, index: int) -> None:
        """Give the spare width to that column, and not to the last."""
        header = self.horizontalHeader()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(W.QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(index, W.QHeaderView.ResizeMode.Stretch)

    def chosen_line(self) -> int | None:
        lines = self.selectionModel().selectedRows()
        return lines[0].row() if lines and lines[0].row() < min(len(self.content.rows), self._most_rows) else None

    def _fit_height(self) -> None:
        if self._most_rows_high:
            rows = max(1, min(self.rowCount(), self._most_rows_high))
            line = self.verticalHeader().defaultSectionSize()
            bar = self.horizontalScrollBar()
            frame = max(self.horizontalHeader().sizeHint().height(), line) + bar.height() * bool(bar.maximum()) + 4
            self.setFixedHeight(rows * line + frame)
