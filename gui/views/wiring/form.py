"""The fields of one part of a draft profile. Their kinds and ranges come from the profile's own schema."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from qtpy import QtWidgets as W

from gui.parts.numbers import NumberField
from gui.parts.widgets import button, check, choice, column, form, holder, label, row
from gui.views.wiring.draft import Mistyped, Part, WiringDraft
from gui.views.wiring.words import FIELDS, VALUES, VALVE_KINDS

DECIMALS = 6
_A_NUMBER = "this number"


def _number(value: Any, name: str, changed: Callable[[Any], None], **options: Any) -> NumberField:
    options = {"low": -math.inf, "high": math.inf, "decimals": DECIMALS} | options
    field = NumberField(None if isinstance(value, Mistyped) else value, **options)
    field.setAccessibleName(name)
    if isinstance(value, Mistyped):
        field.setText(value.text)
    field.value_changed.connect(lambda: changed(field.value() if field.valid else Mistyped(field.text())))
    return field


def _options(values: dict[Any, str], present: Any, chosen: Callable[[Any], None]) -> W.QComboBox:
    box = choice(list(values.values()))
    box.setMinimumContentsLength(24)
    box.setCurrentIndex(list(values).index(present) if present in values else 0)
    box.currentIndexChanged.connect(lambda index: chosen(list(values)[index]))
    return box


def _literals(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [value for each in get_args(annotation) for value in _literals(each)]


class PartForm(W.QWidget):
    def __init__(
        self, draft: WiringDraft, part: Part, changed: Callable[[bool], None], raw_now: Callable[[], float]
    ) -> None:
        """`changed` is told whether the form must be made anew."""
        super().__init__()
        self._draft = draft
        self._part = part
        self._changed = changed
        self._raw_now = raw_now
        self._content = draft.at(part.keys)
        self.fields: dict[str, Any] = {}
        self.points: list[tuple[NumberField, NumberField]] = []
        rows = []
        schema = part.model.model_fields if part.model else {}
        if part.is_valve:
            self.fields["kind"] = _options(VALVE_KINDS, self._content.get("kind"), self._set_kind)
            rows.append(("It is", self.fields["kind"]))
        for key, wording in FIELDS.items():
            if key in schema and key != "points" and draft.applies(part, key):
                self.fields[key] = self._field(key, schema[key])
                rows.append((wording.title, self.fields[key]))
        calibration = [self._calibration()] if "points" in schema else []
        self.setLayout(column(label(part.title, name="heading"), form(*rows), *calibration))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def _set_kind(self, kind: str | None) -> None:
        self._draft.set_valve_kind(self._part, kind)
        self._changed(True)

    def _set(self, key: str, value: Any, anew: bool = False) -> None:
        self._draft.set(self._part, key, value)
        self._changed(anew)

    def _field(self, key: str, info: FieldInfo) -> W.QWidget:
        wording = FIELDS[key]
        types = get_args(info.annotation) or (info.annotation,)
        value = self._content.get(key, None if info.is_required() else info.default)
        store = functools.partial(self._set, key)
        optional = type(None) in types
        if named := {each: VALUES.get(each, str(each)) for each in _literals(info.annotation)}:
            if float in types:
                return self._number_or_word(key, value, named)
            named = {each: text for each, text in named.items() if (key, each) != ("type", "coil")}
            return _options(({None: wording.empty} if optional else {}) | named, value, lambda to: store(to, True))
        if bool in types:
            box = check("", value)
            box.toggled.connect(store)
            return box
        if str in types:
            line = W.QLineEdit(value, maxLength=100)
            line.textChanged.connect(store)
            return line
        if get_origin(info.annotation) is tuple:
            first, second = (
                self._entry(value, index, f"{wording.title}, {index + 1}", wording.unit) for index in (0, 1)
            )
            return holder(row(first, second))
        low = next((limit.ge for limit in info.metadata if hasattr(limit, "ge")), -math.inf)
        high = next((limit.le for limit in info.metadata if hasattr(limit, "le")), math.inf)
        decimals = 0 if int in types else DECIMALS
        empty = wording.empty if optional else ""
        return _number(
            value, wording.title, store, low=low, high=high, unit=wording.unit, decimals=decimals, empty=empty
        )

    def _number_or_word(self, key: str, value: Any, words: dict[Any, str]) -> W.QWidget:
        def chosen(word: str) -> None:
            self._set(key, 0.0 if word == _A_NUMBER else word, True)

        box = _options({_A_NUMBER: _A_NUMBER} | words, value, chosen)
        if isinstance(value, str):
            return box
        return holder(row(box, _number(value, FIELDS[key].title, functools.partial(self._set, key))))

    def _entry(self, numbers: list[Any], index: int, name: str, unit: str) -> NumberField:
        def store(value: Any) -> None:
            numbers[index] = value
            self._changed(False)

        return _number(numbers[index], name, store, unit=unit)

    def _calibration(self) -> W.QLayout:
        points = self._content["points"]
        lines = []
        for number, point in enumerate(points, 1):
            raw = self._entry(point, 0, f"Point {number}, raw value", "")
            true = self._entry(point, 1, f"Point {number}, true value", self._part.unit)
            self.points.append((raw, true))
            take = button("Take raw now", lambda raw=raw: raw.set_value(self._raw_now()))  # type: ignore[misc]
            removal = button("✕", functools.partial(self._remove_point, number - 1))
            removal.setAccessibleName(f"Remove point {number}")
            removal.setFixedWidth(26)
            removal.setEnabled(len(points) > 2)
            lines.append(row(label("Raw", False), raw, label("is", False), true, take, removal, None))
        hint = "Calibration: at least two points, from the manual or from the ruler."
        if "table" in self._content and self._part.unit == "cm³/s":
            hint = 'Calibration: one point must be the raw value that is "off". On a factory DTS200, 0 V is half flow.'
        return column(label(hint, name="hint"), *lines, row(button("Add a point", self._add_point), None))

    def _add_point(self) -> None:
        self._content["points"].append([Mistyped(""), Mistyped("")])
        self._changed(True)

    def _remove_point(self, index: int) -> None:
        del self._content["points"][index]
        self._changed(True)
