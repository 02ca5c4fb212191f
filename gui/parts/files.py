"""File dialogs that are Qt's own and never modal, so that the Stop button and key go on working."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices

from gui.lock import Lock
from gui.settings import Settings
from rig.tables.formats import ENDINGS

Chosen = Callable[[Path], object]

LOG_FILES = f"Logs ({' '.join('*' + ending for ending in ENDINGS)})"


def _dialog(parent: W.QWidget, title: str, start: Path, then: Chosen) -> Any:
    dialog = W.QFileDialog(parent, title)
    dialog.setOption(W.QFileDialog.Option.DontUseNativeDialog)
    dialog.setOption(W.QFileDialog.Option.ReadOnly, Lock(Settings()).is_on)  # its menu could delete files
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setDirectory(str(next(each for each in (start, *start.absolute().parents) if each.is_dir())))
    dialog.accepted.connect(lambda: then(Path(dialog.selectedFiles()[0])))
    return dialog


def choose_file(parent: W.QWidget, title: str, start: Path, pattern: str, then: Chosen) -> None:
    def use(path: Path) -> None:
        if path.suffix.lower() == ".py":
            Lock(Settings()).refuse("run Python code")
        then(path)

    dialog = _dialog(parent, title, start, use)
    dialog.setFileMode(W.QFileDialog.FileMode.ExistingFile)
    dialog.setNameFilters([pattern, "All files (*)"])
    dialog.show()


def choose_folder(parent: W.QWidget, title: str, start: Path, then: Chosen) -> None:
    dialog = _dialog(parent, title, start, then)
    dialog.setFileMode(W.QFileDialog.FileMode.Directory)
    dialog.show()


def choose_new_file(parent: W.QWidget, title: str, suggested: Path, kinds: Mapping[str, str], then: Chosen) -> None:
    """Ask where to save, and ask again before overwriting. `kinds` describes each ending."""

    def save(path: Path) -> None:
        if path.exists():
            Lock(Settings()).refuse(f"overwrite {path.name}")
        then(path)

    dialog = _dialog(parent, title, suggested.parent, save)
    endings = {f"{kind} (*.{ending})": ending for ending, kind in kinds.items()}
    dialog.setAcceptMode(W.QFileDialog.AcceptMode.AcceptSave)
    dialog.setNameFilters(list(endings))
    dialog.setDefaultSuffix(next(iter(kinds)))
    dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(endings[chosen]))
    dialog.selectFile(suggested.name)
    dialog.show()


def open_outside(path: Path) -> bool:
    return bool(QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.absolute()))))
