import shutil
import tomllib
from pathlib import Path

import pytest
from qtpy.QtCore import Qt, QUrl

from gui import manual

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("place", manual.PLACES.values())
def test_each_place_exists(place):
    """If a heading of the manual has changed, change PLACES in gui/manual.py with it."""
    name, _, anchor = place.partition("#")
    page = manual.page_html(manual.manual_folder() / name)
    assert not anchor or f' id="{anchor}"' in page


def test_f1_opens_the_manual_at_each_view_from_an_installed_wheel(newcomer, monkeypatch, tmp_path):
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]["targets"]["wheel"]
    shutil.copytree(ROOT / "docs", installed := tmp_path / "site" / wheel["force-include"]["docs"])
    monkeypatch.setattr(manual, "__file__", str(tmp_path / "site" / "gui" / "manual.py"))
    assert manual.manual_folder() == installed
    window = newcomer.launch()
    for title in window.views:
        newcomer.qtbot.keyClick(newcomer.go(title), Qt.Key.Key_F1)
        assert (window.manual.isVisible(), window.manual.visited[-1]) == (True, manual.PLACES[title])
    text = window.manual.text
    assert (text.verticalScrollBar().value() > 0, window.manual.isModal()) == (True, False)
    text.anchorClicked.emit(QUrl("safety.md"))
    assert text.toPlainText().startswith("Safety")
    newcomer.press("◂ Back", window.manual)
    assert window.manual.visited[-1] == manual.PLACES["Review"]
