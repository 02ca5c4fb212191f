"""Describes widgets in words: their texts, their states, their places in a layout, and what they draw."""

import contextlib
import difflib
import functools
import re
from pathlib import Path
from unittest import mock

import matplotlib
import pyqtgraph as pg
from approval import digest
from qtpy import QtWidgets as W
from qtpy.QtCore import QPointF, QRectF, QSize, Qt
from qtpy.QtGui import QBrush, QColor, QFont, QFontDatabase, QImage, QPainter, QPolygonF

# The properties that are worth telling, where they differ from those of a new widget.
_PROPERTIES = """
    text title windowTitle plainText currentText placeholderText objectName checkable checked autoExclusive default
    autoDefault readOnly editable insertPolicy maxLength echoMode shortcut wordWrap textFormat format value maximum
    minimumSize maximumSize sizePolicy minimumContentsLength sizeAdjustPolicy focusPolicy frameShape widgetResizable
    horizontalScrollBarPolicy textElideMode spacing childrenCollapsible handleWidth orientation documentMode
    tabChangesFocus openLinks mouseTracking editTriggers selectionBehavior selectionMode tabKeyNavigation styleSheet
    accessibleName accessibleDescription toolTip
"""
_SHORT = {"toolTip": 40, "accessibleName": 40}


@contextlib.contextmanager
def fixed_font(app):
    """Use the font that comes with matplotlib, so that sizes do not depend on the computer's own."""
    before = app.font()
    QFontDatabase.addApplicationFont(str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")))
    font = QFont("DejaVu Sans")
    font.setPixelSize(13)
    font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    app.setFont(font)
    try:
        yield
    finally:
        app.setFont(before)


def changes(before, after):
    """Return the lines that are new, and the first of each stretch that has gone."""
    found = []
    for kind, start, end, first, last in difflib.SequenceMatcher(None, before, after, autojunk=False).get_opcodes():
        if kind == "delete":
            found.append(f"gone, {end - start} lines: {before[start].strip()[:60]}")
        elif kind == "replace" and end - start == last - first:
            found += map(_changed, before[start:end], after[first:last])
        elif kind != "equal":
            found += [line.strip() for line in after[first:last]]
    return found


def _changed(old, new):
    """Return a line's first two parts, and those that differ."""
    olds, news = old.strip().split(" | "), new.strip().split(" | ")
    keys = {part.partition("=")[0] for part in news}
    kept = [part for index, part in enumerate(news) if index < 2 or part not in olds]
    return " | ".join(kept + [f"no {key}" for part in olds[1:] if (key := part.partition("=")[0]) not in keys])


def menu_lines(menu):
    return [
        ("[x] " if each.isChecked() else "[ ] " * each.isCheckable())
        + (each.text() or "---")
        + " (off)" * (not each.isEnabled())
        for each in menu.actions()
    ]


def _word(name, value):
    if isinstance(value, QSize):
        return "x".join("any" if each > 1e6 else str(each) for each in (value.width(), value.height()))
    if isinstance(value, W.QSizePolicy):
        return f"{int(value.horizontalPolicy())},{int(value.verticalPolicy())}"
    if name == "styleSheet":
        return " ".join(re.findall(r"#\w{6}|bold|italic", value))
    if isinstance(value, str):
        return value[: _SHORT.get(name, 700)].replace("\n", " / ")
    return value.toString() if name == "shortcut" else str(value if isinstance(value, bool) else int(value))


def _properties(widget):
    values = {name: widget.property(name) for name in _PROPERTIES.split()}
    return {name: _word(name, value) for name, value in values.items() if value is not None}


@functools.cache
def _defaults(kind):
    return _properties(next(each for each in kind.__mro__ if each.__module__.endswith("QtWidgets"))())


def _heading(widget):
    usual = _defaults(type(widget))
    own = {name: word for name, word in _properties(widget).items() if word != usual.get(name)}
    if isinstance(widget, W.QLabel):
        own["textFormat"] = "rich" * (own.get("textFormat") != "0")
        own["buddy"] = "yes" * bool(widget.buddy())
    if isinstance(widget, W.QLineEdit):
        own["margin"] = widget.textMargins().right()
        own["range"] = hasattr(widget, "low") and f"{widget.low:g}..{widget.high:g} by {widget.step:g}"
        own["decimals"] = getattr(widget, "_decimals", "")
    if widget.testAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents):
        own["mouse"] = "passes"
    name = type(widget).__name__.lstrip("Q_").replace("OnceButton", "Button")
    is_off = widget.testAttribute(Qt.WidgetAttribute.WA_ForceDisabled)
    return " | ".join([name, *(f"{key}={word}" for key, word in own.items() if word), *["disabled"] * is_off])


def described(widget):
    if isinstance(widget, W.QFileDialog):
        kind = f"mode {int(widget.fileMode())}, accepts {int(widget.acceptMode())}, options {int(widget.options())}"
        typed = widget.findChild(W.QLineEdit, "fileNameEdit").text()
        place = widget.directory().path()
        return [f"{widget.windowTitle()}: {place} '{typed}' {widget.nameFilters()} .{widget.defaultSuffix()}; {kind}"]
    return [_heading(widget), *_indented(_content(widget))]


def _indented(lines):
    return [f" {line}" for line in lines]


def _shown(*widgets):
    return [line for each in widgets if each and not each.isHidden() for line in described(each)]


def _content(widget):
    if isinstance(widget, pg.GraphicsLayoutWidget):
        return [line for item in widget.ci.items if item.isVisible() for line in _plot(item)]
    if isinstance(widget, W.QTableWidget):
        return _table(widget)
    if isinstance(widget, W.QListWidget):
        return [_cell(widget.item(line)) for line in range(widget.count())]
    if isinstance(widget, W.QComboBox):
        return ["offers " + "; ".join(map(widget.itemText, range(widget.count())))] if widget.count() else []
    if isinstance(widget, W.QTabWidget):
        titles = [("*" * (widget.currentIndex() == each)) + widget.tabText(each) for each in range(widget.count())]
        return ["tabs " + "; ".join(titles), *_shown(widget.cornerWidget(), widget.currentWidget())]
    if isinstance(widget, W.QStackedWidget):
        return _shown(widget.currentWidget())
    if isinstance(widget, W.QScrollArea):
        return _shown(widget.widget())
    if isinstance(widget, W.QSplitter):
        shares = [round(10 * size / (sum(widget.sizes()) or 1)) for size in widget.sizes()]
        return [f"tenths {shares}", *_shown(*map(widget.widget, range(widget.count())))]
    if widget.layout():
        return _layout(widget.layout())
    return painted(widget) if "paintEvent" in vars(type(widget)) and type(widget).__module__.startswith("gui") else []


def _layout(layout):
    margins = layout.getContentsMargins()
    parts = [type(layout).__name__[1:-6], f"spacing={layout.spacing()}" * (layout.spacing() != 6)]
    parts.append(f"margins={margins}" * any(margins))
    items = [layout.itemAt(index) for index in range(layout.count())]
    if isinstance(layout, W.QGridLayout):
        parts.append(f"gaps={layout.horizontalSpacing()},{layout.verticalSpacing()}")
        parts.append(f"stretch={list(map(layout.columnStretch, range(layout.columnCount())))}")
        parts.append(f"least={list(map(layout.rowMinimumHeight, range(layout.rowCount())))}")
    lines = []
    for index, item in enumerate(items):
        own = _layout(item.layout()) if item.layout() else _shown(item.widget()) if item.widget() else ["Space"]
        if own and isinstance(layout, W.QGridLayout):
            own[0] += f" | at={layout.getItemPosition(index)}"
        elif own and isinstance(layout, W.QBoxLayout) and layout.stretch(index):
            own[0] += f" | grows={layout.stretch(index)}"
        lines += own
    return [" | ".join(filter(None, parts)), *_indented(lines)] if lines else []


def _cell(item):
    if item is None:
        return ""
    tone = item.data(Qt.ItemDataRole.BackgroundRole)
    colours = f" ({tone.color().name()} {item.foreground().color().name()})" if tone else ""
    return item.text().replace("\n", " ") + colours + " (tip)" * bool(item.toolTip())


def _table(table):
    across, down, columns = table.horizontalHeader(), table.verticalHeader(), range(table.columnCount())
    modes = "".join(str(int(across.sectionResizeMode(each))) for each in columns)
    flags = across.stretchLastSection(), across.highlightSections(), down.isHidden(), int(across.defaultAlignment())
    lines = [f"looks {modes} {flags} {across.minimumSectionSize()} {down.defaultSectionSize()}"]
    lines.append("; ".join(_cell(table.horizontalHeaderItem(each)) for each in columns))
    chosen = [each.row() for each in table.selectionModel().selectedRows()]
    rows = range(table.rowCount())
    return lines + ["*" * (row in chosen) + "; ".join(_cell(table.item(row, each)) for each in columns) for row in rows]


def _pen(pen):
    pen = pg.mkPen(pen)
    return f"{pen.color().name()}/{pen.widthF():g}/{int(pen.style())}" if int(pen.style()) else "no pen"


def _plot(plot):
    if isinstance(plot, pg.LegendItem):
        return [f"Legend of {plot.columnCount}, {plot.maximumHeight():g}: {[text.text for _, text in plot.items]}"]
    view = plot.getViewBox()
    state = view.state
    lines = [f"Plot | mouse={state['mouseEnabled']} | menu={state['enableMenu']} | buttons={not plot.buttonsHidden}"]
    for side, is_auto, span in zip(("bottom", "left"), state["autoRange"], view.viewRange(), strict=True):
        axis = plot.getAxis(side)
        ticks = [text for _, text in axis._tickLevels[0]] if axis._tickLevels else ""
        flags = axis.label.isVisible(), axis.style["showValues"], axis.logMode, axis.autoSIPrefix, view.yInverted()
        looks = f"{''.join(str(int(each)) for each in flags)} {axis.fixedWidth} {axis.toolTip()[:20]}"
        lines.append(f" {side} {axis.labelText} | {'auto' if is_auto else digest(span)} {ticks} | looks={looks}")
    return lines + _indented(line for item in plot.items if item.isVisible() for line in _item(item))


def _item(item):
    name, options = type(item).__name__, getattr(item, "opts", {})
    if name == "_Overlay":
        with _painter() as (painter, lines):
            (left, right), (low, high) = item._view.viewRange()
            painter.scale(800 / (right - left), -200 / (high - low))
            painter.translate(-left, -high)
            item.paint(painter)
        return lines
    if isinstance(item, pg.PlotCurveItem | pg.PlotDataItem | pg.ScatterPlotItem):
        x, y = (item.xData, item.yData) if isinstance(item, pg.PlotDataItem) else item.getData()
        marks = [options[key] for key in ("name", "symbol", "size", "fillLevel") if options.get(key) is not None]
        marks += [options["symbolSize"]] if "symbolSize" in options and options["symbol"] else []
        return [f"Curve {_pen(options['pen'])} {marks or ''} | {digest(x)} {digest(y)}"]
    if isinstance(item, pg.InfiniteLine):
        label = getattr(item, "label", None)
        words = f" {label.format} {label.orthoPos:g} {label.anchors}" if label else ""
        return [f"Line {_pen(item.pen)} at {item.angle:g}°{words} | {digest([item.value()])}"]
    if isinstance(item, pg.LinearRegionItem):
        return [f"Region {digest(item.getRegion())} within {digest(item.lines[0].bounds())}"]
    if isinstance(item, pg.FillBetweenItem):
        return [f"Band {item.brush().color().alpha()} " + " ".join(digest(each.getData()[1]) for each in item.curves)]
    keys = ("x0", "x1", "height", "left", "right", "bottom", "top")
    return [f"{name} " + " ".join(f"{key} {digest(options[key])}" for key in keys if options.get(key) is not None)]


def _shape(value):
    if isinstance(value, QPolygonF):
        return " ".join(map(_shape, value))
    if isinstance(value, QPointF):
        return f"{value.x():z.0f},{value.y():z.0f}"
    if hasattr(value, "getRect"):
        return "[" + " ".join(f"{each:z.0f}" for each in QRectF(value).getRect()) + "]"
    if isinstance(value, QColor | QBrush):
        colour, style = QBrush(value).color(), int(QBrush(value).style())
        return colour.name() + f"@{colour.alpha()}" * (colour.alpha() < 255) + f"/{style}" * (style != 1)
    return repr(value) if isinstance(value, str) else str(int(value))


@contextlib.contextmanager
def _painter():
    """Yield a painter, and the list in which it notes each shape."""
    lines = []

    class Noting(QPainter):
        def _note(self, kind, *shapes):
            font = self.font()
            if kind == "Text":  # where it is anchored says more than its box
                shapes = QRectF(shapes[0]).center(), *shapes[1:]
            style = {
                "Text": f"{self.pen().color().name()} {font.pixelSize()}{' bold' * font.bold()}",
                "fill": "",
                "Line": _pen(self.pen()),
            }.get(kind, f"{_pen(self.pen())} {_shape(self.brush())}")
            lines.append(f"{kind} {' '.join(map(_shape, shapes))} {style}")

        fillRect = functools.partialmethod(_note, "fill")

    for kind in ("Text", "Line", "Rect", "Ellipse", "Polygon", "Polyline"):
        setattr(Noting, f"draw{kind}", functools.partialmethod(Noting._note, kind))
    image = QImage(8, 8, QImage.Format.Format_ARGB32)
    painter = Noting(image)
    try:
        yield painter, lines
    finally:
        if painter.isActive():
            painter.end()


def painted(widget):
    """Return the shapes that one of the app's own widgets paints."""
    with _painter() as (painter, lines):
        factory = mock.Mock(return_value=painter, RenderHint=QPainter.RenderHint)
        with mock.patch(f"{type(widget).__module__}.QPainter", factory):
            widget.render(QImage(widget.size(), QImage.Format.Format_ARGB32))
    if isinstance(widget, W.QLineEdit):  # whose width the layout decides
        return [re.sub(r"\d+,\d+ ", "", line) for line in lines]
    return lines
