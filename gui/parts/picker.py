"""A button with a menu of designs to tick."""

import functools
import re
from collections.abc import Callable
from pathlib import Path

from qtpy import QtWidgets as W
from qtpy.QtCore import Qt

from designs.design import load_design
from designs.schemes import SCHEMES
from gui.parts.files import choose_file
from gui.parts.glossary import TERMS
from gui.parts.widgets import add_action
from gui.session import Session
from models.base import InputError
from rig.own_code import detectors_in

MOST_LISTED = 20
WIDEST_PX = 260
_DATED = re.compile(r"(\d{4}-\d\d-\d\d) (\d\d)-(\d\d)-\d\d ")


@functools.lru_cache(maxsize=200)
def design_name(source: str) -> str:
    if ".py:" in source:
        return source.rpartition(":")[2]
    try:
        return load_design(source).name
    except InputError:
        return Path(source).stem


def design_title(source: str) -> str:
    if ".py:" in source:
        return Path(source).name
    if source in SCHEMES:
        return f"{source} (stored, for the emulator)"
    if made := _DATED.match(Path(source).name):
        return "{} (of {} {}:{})".format(design_name(source), *made.groups())
    return f"{Path(source).stem} ({Path(source).parent.name})"


class DesignPicker(W.QPushButton):
    def __init__(self, session: Session, changed: Callable[[list[str]], None], if_none: str = "none") -> None:
        super().__init__()
        self._session = session
        self._changed = changed
        self._if_none = if_none
        self.setToolTip(TERMS["Detector"])
        self.setMenu(W.QMenu(self))
        self.menu().aboutToShow.connect(self._fill)
        self.display([])

    def display(self, sources: list[str]) -> None:
        self.sources = sources
        text = "Detectors: " + (", ".join(f'"{design_name(each)}"' for each in sources) or self._if_none)
        self.setText(self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, WIDEST_PX).replace("&", "&&"))

    def _files(self) -> list[str]:
        """Return the design files that were chosen by hand, newest first."""
        return list(map(str, self._session.settings.get("designs/known", [])))

    def _fill(self) -> None:
        menu = self.menu()
        station = self._session.station
        own = self._session.keeper.own_detectors.sources
        kept = map(str, station.kept_designs[:MOST_LISTED]) if station else ()
        menu.clear()
        for source in dict.fromkeys([*own, *kept, *self._files(), *SCHEMES, *self.sources]):
            action = menu.addAction(design_title(source).replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(source in self.sources)
            action.toggled.connect(lambda wanted, source=source: self._choose(source, wanted))
        menu.addSeparator()
        add_action(menu, "From a file…", self._browse)

    def _browse(self) -> None:
        def add(path: Path) -> None:
            if path.suffix == ".py":
                sources = [f"{path}:{name}" for name in detectors_in(path)]
                if not sources:
                    raise InputError(f"{path}: holds no detector; see the manual's page on the Python API")
                self._session.keeper.own_detectors.allow(sources)
            else:
                load_design(path)
                design_name.cache_clear()
                sources = [str(path)]
                self._session.settings.set("designs/known", list(dict.fromkeys(sources + self._files()))[:MOST_LISTED])
            if len(sources) == 1:
                self._choose(sources[0], True)
            else:
                self._session.told.emit(
                    "info", f"{path.name} holds {len(sources)} detectors. Tick them under Detectors."
                )

        kinds = "Designs, or detectors in Python (*.json *.py)"
        choose_file(self, "Choose a design", self._session.folder, kinds, add)

    def _choose(self, source: str, wanted: bool) -> None:
        self.display([each for each in self.sources if each != source] + ([source] if wanted else []))
        self._changed(self.sources)
