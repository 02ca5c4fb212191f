"""The rows of the plan form: a fault, those that go with it, and a move of the set point."""

import re
from collections.abc import Callable
from typing import Any

from qtpy import QtWidgets as W

from gui.parts.numbers import NumberField
from gui.parts.widgets import button, choice, column, discard, label, row
from models.base import InputError
from rig.campaigns.cases import as_list, searched_key
from rig.faults.base import Sizing
from rig.faults.kinds import FAULT_KINDS, SHAPE_TITLES, fault_kind
from rig.typed import typed_numbers

_SHAPE_KEYS = {"ramp": "ramp_samples", "intermittent": "cycle_samples"}


def _usual_entry(name: str, size_key: str | None = None, **more: str) -> dict[str, Any]:
    kind = FAULT_KINDS[name]
    entry: dict[str, Any] = {"kind": name, **more}
    if kind.PLACE:
        entry[kind.PLACE] = kind.PLACES[0]
    if key := size_key or next(iter(kind.sizings()), None):
        entry[key] = kind.sizings()[key].usual
    return entry


_USUAL_ENTRIES = {
    "leak": _usual_entry("leak"),
    "leak by opening": _usual_entry("leak", "opening"),
    **{name.replace("-", " "): _usual_entry(name) for name in FAULT_KINDS if name != "none"},
    "healthy only": _usual_entry("none"),
}


_SEARCHED_ENTRIES = {
    name.replace("-", " "): {key: value for key, value in _usual_entry(name).items() if key not in kind.sizings()}
    for name, kind in FAULT_KINDS.items()
    if searched_key(kind)
}


def _title(entry: dict[str, Any]) -> str:
    if entry["kind"] == "none":
        return "healthy only"
    title = str(entry["kind"]).replace("-", " ")
    return "leak by opening" if entry["kind"] == "leak" and "opening" in entry else title


def _sizing(entry: dict[str, Any]) -> tuple[str, Sizing] | None:
    """The field that sizes the entry, or that would if a search did not."""
    sizings = list(fault_kind(entry["kind"]).sizings().items())
    return next((each for each in sizings if each[0] in entry), sizings[0] if sizings else None)


class Rows(W.QWidget):
    """A list that can grow and shrink. `make` builds a row from its entry in the plan."""

    def __init__(self, make: Callable[[dict[str, Any], "Rows"], Any], changed: Callable[[], None]) -> None:
        super().__init__()
        self._make = make
        self.changed = changed
        self.rows = list[Any]()
        self.setLayout(column())
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.hide()

    def add(self, entry: dict[str, Any]) -> None:
        self.rows.append(self._make(entry, self))
        self.layout().addWidget(self.rows[-1])
        self.show()
        self.changed()

    def _remove(self, line: W.QWidget) -> None:
        self.rows.remove(line)
        discard(line)
        self.setVisible(bool(self.rows))
        self.changed()

    def removal(self, line: W.QWidget) -> W.QPushButton:
        widget = button("✕", lambda: self._remove(line))
        widget.setAccessibleName("Remove this row")
        widget.setFixedWidth(26)
        return widget

    def display(self, entries: list[dict[str, Any]]) -> None:
        for line in list(self.rows):
            self._remove(line)
        for entry in entries:
            self.add(entry)

    def entries(self) -> list[dict[str, Any]]:
        return [line.entry() for line in self.rows]


class FaultRow(W.QWidget):
    """What is left alone keeps the file's own value, which the row may be unable to show.

    A fault that is `searched` has no size.
    """

    def __init__(self, entry: dict[str, Any], owner: Rows, companion: bool = False, searched: bool = False) -> None:
        super().__init__()
        offered = _SEARCHED_ENTRIES if searched else _USUAL_ENTRIES
        # The file may have a kind that the form does not offer, such as a user's own.
        self._usual_entries = {**offered, _title(entry): offered.get(_title(entry), entry)}
        self.kind = choice([title for title in self._usual_entries if not (companion and title == "healthy only")])
        self.shape = choice([])
        self.where = W.QLineEdit(accessibleName="Where")
        self.sizes = W.QLineEdit(accessibleName="Sizes")
        self.after = W.QLineEdit(
            accessibleName="Samples after the first fault", toolTip="Samples after the first fault"
        )
        self._place = label(wrap=False)
        self._unit = label(wrap=False)
        self._place.setMinimumWidth(self.fontMetrics().horizontalAdvance("pump"))
        self._unit.setMinimumWidth(self.fontMetrics().horizontalAdvance("cm/min"))
        self.kind.setMinimumContentsLength(11)
        self.shape.setMinimumContentsLength(7)
        self.where.setToolTip("Tanks 1 2 3, pumps 1 2, or pipes 1-3 3-2 outlet. Several, with spaces, try each.")
        self.sizes.setToolTip("The sizes to try, with spaces between them.")
        self.sizes.setMinimumWidth(70)
        self.where.setFixedWidth(52)
        self.after.setFixedWidth(40)
        self.companions = Rows(lambda entry, owner: FaultRow(entry, owner, True), owner.changed)
        self.add_companion = button(
            "with…", lambda: self.companions.add({"kind": "clog", "pipe": "1-3", "blockage": 0.3})
        )
        self.add_companion.setToolTip("Adds a second fault to the same trials.")
        self.add_companion.setFixedWidth(52)
        start = ("with", self.kind) if companion else (self.kind,)
        end = ("after", self.after) if companion else (self.add_companion,)
        sizes = (
            (label("of a size that the search chooses", False, "hint"), None) if searched else (self.sizes, self._unit)
        )
        line = row(*start, self._place, self.where, *sizes, self.shape, *end, owner.removal(self), grow=self.sizes)
        self.setLayout(column(line, self.companions))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.kind.setCurrentText(_title(entry))
        self.after.setText(" ".join(map(str, as_list(entry.get("after_samples", 0)))))
        self.companions.display(as_list(entry.get("with", [])))
        self._display(entry)
        self.kind.currentTextChanged.connect(lambda title: self._display(self._usual_entries[title]))
        texts = (field.textChanged for field in (self.where, self.sizes, self.after))
        for signal in (self.kind.currentTextChanged, self.shape.currentTextChanged, *texts):
            signal.connect(lambda _: owner.changed())

    def _display(self, entry: dict[str, Any]) -> None:
        self.fault_kind = kind = fault_kind(entry["kind"])
        self._place.setText(kind.PLACE or "")
        self.where.setText(" ".join(map(str, as_list(entry.get(kind.PLACE or "", [])))))
        self.sizes.clear()
        self._unit.clear()
        if sized := _sizing(entry):
            key, sizing = sized
            self._unit.setText(sizing.unit)
            self.sizes.setText(" ".join(f"{size * sizing.scale:.10g}" for size in as_list(entry.get(key, []))))
        self.sizes.setEnabled(sized is not None)
        for field in (self.where, self.shape, self.add_companion):
            field.setEnabled(kind.PLACE is not None)
        self.shape.clear()
        for shape in kind.shapes():
            self.shape.addItem(SHAPE_TITLES[shape], shape)
        if len(shapes := as_list(entry.get("shape", "step"))) > 1:
            self.shape.addItem("as in the file")
        self.shape.setCurrentIndex(self.shape.findData(shapes[0]) if len(shapes) == 1 else self.shape.count() - 1)
        self._entry = entry
        self._untouched = self._texts()

    def _texts(self) -> dict[str, str]:
        texts = {name: getattr(self, name).text() for name in ("where", "sizes")}
        return texts | {"shape": self.shape.currentText()}

    def entry(self) -> dict[str, Any]:
        entry = dict(self._entry)
        kind = self.fault_kind
        edited = {name for name, text in self._texts().items() if text != self._untouched[name]}
        if "where" in edited and kind.PLACE:
            words = re.findall(r"[^\s,;]+", self.where.text())
            entry[kind.PLACE] = [int(word) if word.isdecimal() else word for word in words]
        if "sizes" in edited and (sized := _sizing(entry)):
            entry[sized[0]] = [self._size(each, *sized) for each in typed_numbers(self.sizes.text())]
        if "shape" in edited:
            entry["shape"] = self.shape.currentData()
            unused = [key for shape, key in _SHAPE_KEYS.items() if shape != entry["shape"]]
            entry = {key: value for key, value in entry.items() if key not in unused}
        if (after := self.after.text().split()) != list(map(str, as_list(entry.get("after_samples", 0)))):
            entry["after_samples"] = [int(word) if word.isdecimal() else word for word in after]
        if (companions := self.companions.entries()) != as_list(entry.get("with", [])):
            entry["with"] = companions
        return entry

    def _size(self, shown: float, key: str, sizing: Sizing) -> float:
        low, high = (sizing.scale * each for each in self.fault_kind.size_range(key))
        if not low <= shown <= high:
            raise InputError(f"the {sizing.title} {shown:g} is out of range; give {low:g} to {high:g} {sizing.unit}")
        return sizing.size(shown)


class MoveRow(W.QWidget):
    def __init__(self, entry: dict[str, Any], owner: Rows) -> None:
        super().__init__()
        self._entry = entry  # for the keys that have no field here
        self._time = "after_s" if "after_s" in entry else "after_samples"
        if self._time == "after_s":
            self.after = NumberField(entry["after_s"], 0.001, 1e7, "s", 3)
        else:
            self.after = NumberField(entry["after_samples"], 1, 200_000, "samples")
        self.levels = [NumberField(level, 0, 300, "cm", 10) for level in entry["setpoint"]]
        fields = ("After", self.after, "move to", self.levels[0], "and", self.levels[1])
        self.setLayout(row(*fields, None, owner.removal(self)))
        self.layout().setContentsMargins(0, 0, 0, 0)
        for field in (self.after, *self.levels):
            field.value_changed.connect(owner.changed)

    def entry(self) -> dict[str, Any]:
        return self._entry | {self._time: self.after.value(), "setpoint": [field.value() for field in self.levels]}
