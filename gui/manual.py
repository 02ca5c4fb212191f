"""The manual in a window of the app, from pages that are installed with it."""

import html
import itertools
import re
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt
from qtpy import QtWidgets as W
from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QImage, QTextCursor

from designs.files import decode_text, read_bytes
from gui.parts.look import LINE, WINDOW
from gui.parts.widgets import button, choice, column, row

# By view: the page, and the anchor of a heading on it.
PLACES = {
    "Connect": "operating.md#1-connect",
    "Wiring": "operating.md#2-wiring",
    "Set up": "operating.md#3-set-up",
    "Operate": "operating.md#operate",
    "Design": "operating.md#design",
    "Campaign": "operating.md#campaign",
    "Review": "operating.md#review",
    "Safety": "safety.md",
}
PICTURE_PX = 820
MOST_PAGE_MB = 5
_STYLE = f"pre, code {{ background: {WINDOW}; }} td, th {{ padding: 4px; border: 1px solid {LINE}; }}"


def manual_folder() -> Path:
    """A checkout's own pages, or those that the wheel brought."""
    root = Path(__file__).parent.parent
    if (root / "pyproject.toml").is_file() and (root / "docs" / "operating.md").is_file():
        return root / "docs"
    return root / "tankrig_manual"


def anchor_of(heading: str) -> str:
    """Return a heading's anchor as GitHub makes it, so that the pages' own links work."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _text(page: Path) -> str:
    return decode_text(read_bytes(page, MOST_PAGE_MB))


def page_html(page: Path) -> str:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(_text(page))
    for token, inline in itertools.pairwise(tokens):
        if token.type == "heading_open":
            token.attrSet("id", anchor_of(inline.content))
        if token.type == "table_open":
            token.attrSet("style", "border-collapse: collapse")
    return str(markdown.renderer.render(tokens, markdown.options, {}))


class _Page(W.QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> Any:
        """Load a picture and scale it smoothly. Qt's own scaling would lose a screenshot's thin lines."""
        picture = QImage(str(manual_folder() / name.path()))
        ratio = self.devicePixelRatioF()
        picture = picture.scaledToWidth(int(PICTURE_PX * ratio), Qt.TransformationMode.SmoothTransformation)
        picture.setDevicePixelRatio(ratio)
        return picture


class Manual(W.QDialog):
    """The manual's window. It is never modal, so that STOP goes on working."""

    def __init__(self, parent: W.QWidget) -> None:
        super().__init__(parent, windowTitle="The tankrig manual")
        self._folder = manual_folder()
        self._pages = sorted(page.name for page in self._folder.glob("*.md"))
        self.visited: list[str] = []
        self.contents = choice([_text(self._folder / name).partition("\n")[0].lstrip("# ") for name in self._pages])
        self.contents.setMinimumContentsLength(34)
        self.search = W.QLineEdit(placeholderText="words on this page, then Enter")
        self.text = _Page(openLinks=False, accessibleName="Page of the manual")
        self.text.document().setDefaultStyleSheet(_STYLE)
        self.text.document().setDocumentMargin(18)
        self._back = button("◂ &Back", self._go_back, repeats=True)
        self._back.setAutoDefault(False)
        tools = row(self._back, "&Page", self.contents, "&Find", self.search, grow=self.search)
        self.setLayout(column(tools, self.text, grow=self.text))
        self.resize(PICTURE_PX + 100, 660)
        self.contents.activated.connect(lambda index: self.open_at(self._pages[index]))
        self.search.returnPressed.connect(self._find)
        self.text.anchorClicked.connect(self._follow)

    def open_at(self, place: str) -> None:
        """Show a page at a heading, given as in `PLACES`."""
        name, _, anchor = place.partition("#")
        self.visited.append(place)
        self._back.setEnabled(len(self.visited) > 1)
        if name in self._pages:
            self.contents.setCurrentIndex(self._pages.index(name))
            self.text.setHtml(page_html(self._folder / name))
        else:
            self.text.setHtml(f"<p>{html.escape(name)} is not part of the manual. It is in tankrig's source.</p>")
        self.show()
        self.raise_()
        self.text.scrollToAnchor(anchor)

    def _go_back(self) -> None:
        self.visited.pop()
        self.open_at(self.visited.pop())

    def _follow(self, link: QUrl) -> None:
        if link.scheme() in ("http", "https"):
            QDesktopServices.openUrl(link)
        else:
            self.open_at(f"{link.path() or self.visited[-1].partition('#')[0]}#{link.fragment()}")

    def _find(self) -> None:
        if not self.text.find(self.search.text()):
            self.text.moveCursor(QTextCursor.MoveOperation.Start)
            self.text.find(self.search.text())
