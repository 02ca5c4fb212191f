"""The import dialog's fields for one signal: its column, and its unit or two points."""

import re

from qtpy import QtWidgets as W
from qtpy.QtCore import QObject, Signal

from gui.parts.numbers import NumberField
from gui.parts.widgets import choice, holder, label, row
from rig.importing.conversion import UNITS_OF, Scale
from rig.importing.mapping import LogMapping
from rig.importing.recognition import LEVELS, NEEDED, NO_COLUMN, kind_of
from rig.tables.units import usual_unit

AS_FILE = "as in the file"
TWO_POINTS = "raw: two points"
BY_PROFILE = "raw: the profile's"
_LARGEST = 1e10
SIGNALS = {"t": "Time", "h1": "Tank 1", "h2": "Tank 2", "h3": "Tank 3", "u1": "Pump 1", "u2": "Pump 2"}
FAULTS = {f"leak{tank}": f"Leak in tank {tank}" for tank in (1, 2, 3)}
FAULTS |= {"clog13": "Pipe 1-3 blocked", "clog32": "Pipe 3-2 blocked", "clog20": "Outlet blocked"}
FAULTS |= {"pipe13": "Pipe 1-3 open", "pipe32": "Pipe 3-2 open", "pipe20": "Outlet open"}
FAULTS |= {"fault": "Any fault", "valid": "Row is valid", "scored": "Row is scored"}
_OWNERS = {name: f'"{title}"' for name, title in (SIGNALS | FAULTS).items()} | {"h": "each tank", "u": "each pump"}
_FIELDS = {"map": "the column", "unit": "the unit", "scale": f'the unit "{TWO_POINTS}"', "profile": "profile"}
_FIELDS |= {"from": '"Keep from"', "until": '"until"'}
# Text in single quotes is the user's. Words in capitals after an option only stand for a value.
_OPTION = re.compile(r"""(?<!\w)'[^']*'|(?<![\w-])--([a-z-]+)(?: "?(\w+)=([\w%:,]*[\w%])"?| [A-Z]+\b|=(\S*\w))?""")


def with_fields_named(message: str) -> str:
    """Replace each option of `tankrig import` in a message by the dialog's field for it."""

    def field(found: re.Match[str]) -> str:
        option, signal, value, lone_value = found.groups()
        if not option:
            return found[0]
        title = _FIELDS.get(option) or f'"{option.replace("-", " ").capitalize()}"'
        if lone_value:
            return f"{lone_value} under {title}"
        if value == "profile":
            title = f'the unit "{BY_PROFILE}"'
        elif value and not value.isupper():
            title += f' "{value}"'
        return f"{title} for {_OWNERS.get(signal, 'that signal')}" if signal else title

    return _OPTION.sub(field, message)


class SignalFields(QObject):
    changed = Signal()

    def __init__(self, name: str, title: str, grid: W.QGridLayout) -> None:
        super().__init__(grid)
        self.name = name
        kind = kind_of(name)
        units = list(UNITS_OF.get(kind, ()))
        self.column = choice([], editable=True)
        self.column.setInsertPolicy(W.QComboBox.InsertPolicy.NoInsert)
        self.column.setAccessibleName(f"{title} column")
        self.unit = choice([AS_FILE, *units] if name == "t" else [AS_FILE, *units, TWO_POINTS, BY_PROFILE])
        self.unit.setAccessibleName(f"{title} unit")
        full = {"h": 60, "u": 100}.get(kind, 1)
        self.points = [NumberField(value, -_LARGEST, _LARGEST, "", 10) for value in (0, 0, 10, full)]
        for box, role in zip(self.points, ("first raw", "first true", "second raw", "second true"), strict=True):
            box.setAccessibleName(f"{title}, {role} value")
            box.value_changed.connect(self.changed)
        raw, value, other_raw, other_value = self.points
        in_unit = label(units[0] if kind in ("h", "u") else "of 1", wrap=False)
        is_, also, is_too = (label(text, wrap=False) for text in ("is", "and", "is"))
        self._points_row = holder(row(None, raw, is_, value, also, other_raw, is_too, other_value, in_unit))

        line = grid.rowCount()
        grid.addWidget(label(title, wrap=False), line, 0)
        grid.addWidget(self.column, line, 1)
        if units:
            grid.addWidget(self.unit, line, 2)
        grid.addWidget(self._points_row, line + 1, 0, 1, 3)
        self._points_row.hide()
        self.column.editTextChanged.connect(lambda *_: self.changed.emit())
        self.unit.currentTextChanged.connect(self._unit_changed)

    def _unit_changed(self, text: str) -> None:
        self._points_row.setVisible(text == TWO_POINTS)
        self.changed.emit()

    def offer(self, references: list[str], recognised: str | None) -> None:
        """List the log's columns. An empty field means the one that was recognised."""
        items = ["", *references] if self.name in LEVELS else ["", NO_COLUMN, *references]
        if items != [self.column.itemText(index) for index in range(self.column.count())]:
            text = self.column.currentText()
            self.column.blockSignals(True)
            self.column.clear()
            self.column.addItems(items)
            self.column.setEditText(text)
            self.column.blockSignals(False)
            view = self.column.view()
            view.setMinimumWidth(min(view.sizeHintForColumn(0) + 30, 700))
        unknown = "choose a column" if self.name in (*NEEDED, "t") else "not in the log"
        self.column.lineEdit().setPlaceholderText(recognised or unknown)

    @property
    def chosen_column(self) -> str:
        return str(self.column.currentText().strip())

    @property
    def chosen_unit(self) -> str | None:
        text = str(self.unit.currentText())
        return None if text in (AS_FILE, TWO_POINTS, BY_PROFILE) else text

    @property
    def chosen_scale(self) -> Scale | None:
        if self.unit.currentText() == TWO_POINTS:
            raw, value, other_raw, other_value = (box.value() for box in self.points)
            return [(raw, value), (other_raw, other_value)]
        return "profile" if self.unit.currentText() == BY_PROFILE else None

    def display(self, mapping: LogMapping) -> None:
        self.column.setEditText(mapping.columns.get(self.name, ""))
        key = self.name if self.name in mapping.units or self.name in mapping.scales else kind_of(self.name)
        scale = mapping.scales.get(key)
        if isinstance(scale, list):
            for box, value in zip(self.points, (each for point in scale for each in point), strict=False):
                box.set_value(value)
            self.unit.setCurrentText(TWO_POINTS)
        elif scale:
            self.unit.setCurrentText(BY_PROFILE)
        else:
            unit = mapping.units.get(key, AS_FILE)
            unit = usual_unit(unit) or unit
            if self.unit.findText(unit) < 0:
                self.unit.addItem(unit)  # so that the preview refuses it by name
            self.unit.setCurrentText(unit)
