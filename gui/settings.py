"""What the app remembers, and where it keeps the user's data."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import Any

import platformdirs
from qtpy import QtWidgets as W
from qtpy.QtCore import QSettings

from rig.link.claim import state_folder
from rig.runs.writer import unused_name


class Settings:
    def __init__(self) -> None:
        self._store = QSettings(str(state_folder() / "app.ini"), QSettings.Format.IniFormat)

    def get(self, key: str, default: Any) -> Any:
        """A damaged value is as good as none."""
        try:
            value = json.loads(self._store.value(key))
        except (TypeError, ValueError):
            return default
        return value if type(value) is type(default) else default

    def set(self, key: str, value: Any) -> None:
        self._store.setValue(key, json.dumps(value))

    def save(self) -> None:
        self._store.sync()

    def keep(self, prefix: str, **widgets: Any) -> None:
        """Restore these inputs now, and store each change."""
        for name, widget in widgets.items():
            self._keep(f"{prefix}/{name}", widget)

    def _keep(self, key: str, widget: Any) -> None:
        if isinstance(widget, W.QAbstractSpinBox):
            read, write, changed = widget.value, widget.setValue, widget.valueChanged
        elif isinstance(widget, W.QComboBox):
            read, write, changed = widget.currentText, widget.setCurrentText, widget.currentTextChanged
        elif isinstance(widget, W.QAbstractButton):
            read, write, changed = widget.isChecked, widget.setChecked, widget.toggled
        elif isinstance(widget, W.QSplitter):
            read, write, changed = widget.sizes, widget.setSizes, widget.splitterMoved
        else:
            read, write, changed = widget.text, widget.setText, widget.textChanged
        if self._store.contains(key):
            write(self.get(key, read()))
        changed.connect(lambda *_: self.set(key, read()))

    @property
    def data_folder(self) -> Path:
        usual = self.get("data_folder", str(Path(platformdirs.user_documents_dir()) / "tankrig"))
        return Path(os.environ.get("TANKRIG_DATA_DIR") or usual).absolute()


def dated(data_folder: Path, kind: str, suffix: str = "") -> Path:
    """A new name such as runs/2026-03-02 14-05-09."""
    return unused_name(data_folder / kind / f"{datetime.now():%Y-%m-%d %H-%M-%S}{suffix}")
