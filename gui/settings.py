"""What the app remembers of its own fields. What belongs to an apparatus is in its `Station`."""

import contextlib
import json
import shlex
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QSettings

from gui.parts.numbers import NumberField
from rig.link.claim import state_folder
from rig.procedures.audit_log import LastAudit, keep_audit


class Settings:
    def __init__(self) -> None:
        self._store = QSettings(str(state_folder() / "app.ini"), QSettings.Format.IniFormat)
        self._upgrade()

    def _upgrade(self) -> None:
        """Rewrite the keys of earlier releases."""
        if program := (plan := self.get("campaign/plan", {})).pop("notify", None):
            self.set("campaign/plan", plan)
            self.set("campaign/notify", shlex.join(map(str, program)))
        if (tank := self.get("operate/tank", "")) and not self._store.contains("operate/part"):
            self.set("operate/part", f"leak{tank[-1]}")
        if self.get("operate/opening", 0.0) and not self._store.contains("operate/by_opening"):
            self.set("operate/by_opening", True)
        if not self._store.contains("setup/far") and self._store.contains("design/far"):
            self.set("setup/far", self._stored("design/far"))
        for key in [key for key in self._store.allKeys() if key.startswith("audits/")]:
            with contextlib.suppress(ValueError):  # a damaged value is as good as none
                time, passed, verdict = self.get(key, [])
                keep_audit(f"{int(key[7:], 16):08x}", LastAudit(time=time, passed=passed, verdict=verdict))
                self._store.remove(key)

    def get(self, key: str, default: Any) -> Any:
        """Return a setting, or the default if it is missing or damaged."""
        value = self._stored(key)
        return value if type(value) is type(default) else default

    def _stored(self, key: str) -> Any:
        try:
            return json.loads(self._store.value(key))
        except (TypeError, ValueError):
            return None

    def has(self, *keys_or_groups: str) -> bool:
        return any(key.partition("/")[0] in keys_or_groups for key in self._store.allKeys())

    def set(self, key: str, value: Any) -> None:
        self._store.setValue(key, json.dumps(value))

    def save(self) -> None:
        self._store.sync()

    def keep(self, prefix: str, **widgets: Any) -> None:
        """Restore these inputs now, and store each change."""
        for name, widget in widgets.items():
            self._keep(f"{prefix}/{name}", widget)

    def _keep(self, key: str, widget: Any) -> None:
        if isinstance(widget, NumberField):
            self._keep_number(key, widget)
            return
        if isinstance(widget, W.QComboBox):
            read = widget.currentText
            write = widget.setCurrentText
            changed = widget.currentTextChanged
        elif isinstance(widget, W.QAbstractButton):
            read = widget.isChecked
            write = widget.setChecked
            changed = widget.toggled
        elif isinstance(widget, W.QSplitter):
            read = widget.sizes
            write = widget.setSizes
            changed = widget.splitterMoved
        else:
            read = widget.text
            write = widget.setText
            changed = widget.textChanged
        if self._store.contains(key):
            write(self.get(key, read()))
        changed.connect(lambda *_: self.set(key, read()))

    def _keep_number(self, key: str, field: NumberField) -> None:
        stored = self._stored(key)
        if type(stored) in (int, float) and field.low <= stored <= field.high:
            field.set_value(stored)
        field.value_changed.connect(lambda: self.set(key, field.value()) if field.valid else None)
